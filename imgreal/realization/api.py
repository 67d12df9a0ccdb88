from imgreal.realization.any_model import realize

__all__ = ["realize"]
