class LoopCloser:
    def __init__(self, config): pass
    def update(self, update): return []
    def relocalise(self, query): return None
