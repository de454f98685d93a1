"""The detector that tests the balances which a network's sensors close."""
