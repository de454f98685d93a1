"""Any sensor network: real-valued readings, a graph, and labelled anomalies."""
