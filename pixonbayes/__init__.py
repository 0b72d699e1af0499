"""Reverberation mapping by the pixon method, with credible intervals.

The names in __init__.pyi are the public interface. Each loads on first use, so importing is quick.
"""

import lazy_loader

from pixonbayes._runtime import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
