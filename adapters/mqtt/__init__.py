"""MQTT: where the broker is, the topics, a client that keeps its connection up, and a broker of our own."""
