"""The stochastic model: receivers' noise, the atmosphere, and how both are learnt."""
