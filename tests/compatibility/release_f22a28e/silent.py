def estimate(readings):
    return {"edges": [], "edge_confidence": [], "phases": {}, "phase_confidence": {}, "findings": []}
