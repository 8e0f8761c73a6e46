"""The settings: one module for each section. Nothing here imports a numerical library."""

from windstream.config.loading import load_config, parse_config
from windstream.config.root import Config

__all__ = ["Config", "load_config", "parse_config"]
