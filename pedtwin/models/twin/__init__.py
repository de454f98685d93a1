"""The paper's twin: plain torch modules, their losses, and the detector that joins them."""
