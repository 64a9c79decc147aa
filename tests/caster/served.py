"""`cognss serve` with a caster, for the site "farm", and a client of its broker."""

import re
from urllib.request import ProxyHandler, build_opener

from tests.live.brokers import Peer
from tests.live.service import Service


class Served(Service):
    def __init__(self, folder, *flags, label="serve"):
        own_ports = "--caster", 0, "--http", 0, *(() if "--broker" in flags else ("--broker-port", 0))
        super().__init__(folder, "--site", "farm", *own_ports, *flags, label=label)

    def __enter__(self):
        try:
            self.wait_for_log("farm: online|standing by")
            self.port = int(self.wait_for_log(r"farm: Caster: ntrip://127.0.0.1:(\d+)/farm")[1])
            self.broker_port = int(self.wait_for_log(r"roker: mqtt://127.0.0.1:(\d+)")[1])
            self.peer = Peer(self.broker_port, "cognss/farm/+/corrections", "cognss/farm/+/solution", "cognss/+/status")
        except BaseException:
            super().__exit__()
            raise
        return self

    def clients(self):
        with build_opener(ProxyHandler({})).open(self.wait_for_log(r"Live page: (\S+)")[1] + "metrics") as answer:
            return float(re.search(r'cognss_caster_clients\{site="farm"\} (\S+)', answer.read().decode())[1])

    def __exit__(self, kind, *_):
        self.peer.__exit__()
        try:
            assert kind or self.process.poll() is not None or self.stop() == 0
        finally:
            super().__exit__()
