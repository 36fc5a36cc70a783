"""`trueup operator`."""

import asyncio
import gc
import logging
import os
import sys
from pathlib import Path
from typing import NoReturn

import yaml
from pydantic import ValidationError

from trueup.api.settings import Settings
from trueup.cli.json_log import log_as_json
from trueup.engine.ports import Unavailable
from trueup.kube import operator


def load_settings(path: Path | None) -> Settings:
    try:
        return Settings.model_validate((yaml.safe_load(path.read_bytes()) if path else None) or {})
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
        sys.exit(f"trueup: {path}: {'; '.join(problems)}")
    except (OSError, yaml.YAMLError) as error:
        sys.exit(f"trueup: cannot read the settings: {error}")


def run_operator(config: Path | None) -> NoReturn:
    settings = load_settings(config)
    log_as_json(os.environ.get("TRUEUP_LOG_LEVEL", "info"))
    gc.set_threshold(50_000, 20, 20)  # the default collects over and over while thousands of objects load
    try:
        deployment = operator.Deployment.from_environment(os.environ)
        code = asyncio.new_event_loop().run_until_complete(operator.run(settings, deployment))
    except Unavailable as error:
        sys.exit(f"trueup: {error}")
    logging.shutdown()
    os._exit(code)  # all is flushed; unwinding kopf would only delay the next leader
