"""Which engine serves a model."""

import numpy as np

from .._inputs.options import Options
from .._model.model import Model
from .._model.pilot import Pilot
from .chain.chain import chain_of
from .chain.engine import ChainEngine
from .convolution.engine import ConvolutionEngine, convolution_if_better
from .exact import ExactEngine
from .interface import Engine
from .sampling.engine import SamplingEngine


def engine_for(model: Model, options: Options) -> Engine:
    """The paper's methods build no curve. For the risk measures they use the default one."""
    if model.size == 1:
        return ExactEngine(model)
    if options.method == "convolution":
        return ConvolutionEngine(model, options)
    wants_sample = options.method == "sampling" or options.n is not None
    if not wants_sample and (engine := convolution_if_better(model, options)):
        return engine
    if not wants_sample and (chain := chain_of(model)):
        return ChainEngine(model, options, chain)
    if np.isinf(model.lower) and not model.sharp_peak:  # pilot draws cannot resolve a cusp
        model = model.with_coordinate(Pilot(model).smoothest_coordinate())
    return SamplingEngine(model, options)
