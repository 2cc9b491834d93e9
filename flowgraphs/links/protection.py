"""What `protect` can do for a scenario: the refusals, and the code rate for its channel."""

import math
import os
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...blocks.delivery.key_source import RandomBytes
from ...blocks.delivery.messages import Terms
from ...blocks.delivery.rate_choice import TRIAL_CODEWORDS, best_terms
from ...blocks.delivery.sender import PATIENCE_CODEWORDS, FileSender
from ...blocks.payload import PayloadReader
from ...core.arrays import Floats
from ...core.catalogue import short_name
from ...core.channels.base import ChannelModel
from ...core.errors import InputError
from ...core.limits import CODE_RATES
from ...core.privacy.bound import RelayBound, relay_snr_bound
from ...core.random.generators import public_stream
from ...core.random.keystream import KeyStream
from ...core.relaying import destination_gain
from ..config.scenario import Scenario

_MOST_TRIAL_DRAWS = 1 << 17
_PATIENCE_FADES = 50
_USEFUL_BITS = 0.25  # a symbol: the least for which an ANR is recommended, if any gives it
_ANR_STEP_DB, _ANR_STEPS = 2, 30

# The destination's SNR and the bound on the relay, with a column for each trial codeword.
Levels = tuple[Floats, RelayBound]


class DeliveryPlan(NamedTuple):
    terms: Terms
    bits_per_symbol: float  # expected of a long file

    @property
    def symbols(self) -> int:
        """About how many will be sent."""
        frames = 8 * self.terms.size_bytes / max(self.bits_per_symbol, 0.01)
        frames = math.ceil(frames / self.terms.frame_symbols) + self.terms.is_secret
        return max(frames, 1) * self.terms.frame_symbols


def check_secrecy(scenario: Scenario) -> None:
    """Refuse, on any link, the parts that would void the bound of `protect secret`."""
    if scenario.protect != "secret":
        return
    if not scenario.make_law().is_gaussian:
        raise InputError(
            f"protect secret needs law gaussian, not {short_name(scenario.law)}: its bound holds"
            " for Gaussian AN alone, and a quiet relay can strip a discrete law"
        )
    for point, name in scenario.insert.items():
        raise InputError(
            f"protect secret cannot run with {short_name(name)} at {point}: its bound holds only"
            " for the link as it is modelled, and a block could show the relay more"
        )


def plan_delivery(scenario: Scenario, frame_symbols: int, size_bytes: int) -> DeliveryPlan:
    """`best_plan` on the scenario's own channel."""
    terms = first_terms(scenario, frame_symbols, size_bytes)
    h_power, g_power = _trial_powers(scenario, terms)

    def levels_at(anr_db: float) -> Levels:
        energy = scenario.make_qam().energy
        an_power = scenario.replace(anr_db=anr_db).make_law().power
        gain = destination_gain(h_power, g_power, energy, an_power, scenario.relay_power)
        sinr = relay_snr_bound(h_power * energy, g_power * an_power, scenario.relay_advantage_db)
        return energy * gain, RelayBound(sinr)

    ratio_db = 10 * math.log10(max(h_power.mean(), 1e-12) / max(g_power.mean(), 1e-12))
    return best_plan(scenario, terms, levels_at, scenario.snr_db + ratio_db)


def first_terms(scenario: Scenario, frame_symbols: int, size_bytes: int) -> Terms:
    """At the lowest code rate, until one is chosen."""
    is_secret = scenario.protect == "secret"
    return Terms(scenario.order, frame_symbols, CODE_RATES[0], size_bytes, is_secret)


def best_plan(
    scenario: Scenario, terms: Terms, levels_at: Callable[[float], Levels], matching_db: float
) -> DeliveryPlan:
    """The best code rate. Refuses if none would deliver anything.

    `levels_at` takes a value of `anr_db`. At `matching_db` the AN is as strong as the message.
    """
    rates = (scenario.code_rate,) if scenario.code_rate else CODE_RATES

    def plan_at(anr_db: float) -> DeliveryPlan:
        return DeliveryPlan(*best_terms(terms, rates, *levels_at(anr_db)))

    plan = plan_at(scenario.anr_db)
    if plan.bits_per_symbol or (scenario.code_rate and not terms.is_secret):
        return plan
    if not terms.is_secret:
        raise InputError(
            f"protect code: at this SNR, {scenario.order}-QAM does not decode even at rate"
            f" {CODE_RATES[0]}; raise snr_db or relay_snr_db, or lower order"
        )
    raise InputError(
        f"protect secret: no secret rate is possible at an ANR of {scenario.anr_db:g} dB, so"
        f" nothing was sent; {_anr_advice(scenario, plan_at, matching_db)}"
    )


def make_sender(
    scenario: Scenario, plan: DeliveryPlan, channel: ChannelModel, path: Path, is_measured: bool
) -> FileSender:
    """Charges that a link measures scatter, so its blocks may hash a few that cost too much.

    The emulated link's are exact, and its seeded counts rest on leaving all such codewords out.
    """
    fades_symbols = _PATIENCE_FADES * channel.correlated_symbols
    patience = max(PATIENCE_CODEWORDS, fades_symbols // plan.terms.code.symbols)
    read = PayloadReader(path, scenario.make_qam()).read_bytes
    return FileSender(plan.terms, read, _random_bytes(scenario.seed), patience, is_measured)


def _trial_powers(scenario: Scenario, terms: Terms) -> tuple[Floats, Floats]:
    """|h|² and |g|² as codewords in frames far apart would meet them."""
    channel, code, stream = scenario.make_channel(), terms.code, public_stream()
    frames = _MOST_TRIAL_DRAWS * channel.coherence // code.frame_symbols if channel.fades else 1
    frames = min(max(frames, 1), TRIAL_CODEWORDS)
    spacing = max(code.frame_symbols, channel.correlated_symbols)
    columns = np.linspace(0, code.codewords - 1, -(-TRIAL_CODEWORDS // frames)).astype(int)
    positions = code.by_codeword(np.arange(code.frame_symbols))[:, columns]
    runs = (channel.draw(stream, frame * spacing, code.frame_symbols) for frame in range(frames))
    met = np.hstack([run[run["symbols"].cumsum().searchsorted(positions, "right")] for run in runs])
    return np.abs(met["h"]).astype(float) ** 2, np.abs(met["g"]).astype(float) ** 2


def _anr_advice(
    scenario: Scenario, plan_at: Callable[[float], DeliveryPlan], matching_db: float
) -> str:
    """Too much AN also fails: it takes the relay's power from the message."""
    best, lowest_db = (0.0, 0), round(matching_db) - 36
    for anr_db in range(lowest_db, lowest_db + _ANR_STEP_DB * _ANR_STEPS, _ANR_STEP_DB):
        try:
            best = max(best, (plan_at(anr_db).bits_per_symbol, anr_db))
        except InputError:  # out of range
            continue
        if best[0] >= _USEFUL_BITS:
            break
    if not best[0]:
        lower = "code_rate or order" if scenario.code_rate else "order"
        return f"no other ANR would do: raise snr_db or relay_snr_db, or lower {lower}"
    return f"anr_db {best[1]} would give about {best[0]:.2g} bits a symbol"


def _random_bytes(seed: int | None) -> RandomBytes:
    if seed is None:
        return os.urandom
    stream, calls = KeyStream("delivery", seed), count()
    return lambda size: stream.read(next(calls) << 32, size, np.uint8).tobytes()
