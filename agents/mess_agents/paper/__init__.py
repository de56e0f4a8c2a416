"""The tables and figures of Yao et al., computed again and set beside the published ones."""
