"""The Hatch build hook by which `build_wheel.py` adds compiled code and a platform tag."""

import os

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompiledCode(BuildHookInterface):
    def initialize(self, version, build_data):
        build_data["pure_python"] = False
        build_data["infer_tag"] = True
        build_data["force_include"][os.environ["BAYESVOL_WHEEL_CODE"]] = "bayesvol/prebuilt"
