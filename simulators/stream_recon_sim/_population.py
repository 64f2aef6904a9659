"""Random scenes under random protocols, for tuning the presets and for scoring them."""

import numpy as np

from stream_recon_sim._measurement import Measurement
from stream_recon_sim._protocol import Protocol
from stream_recon_sim._scenes.random_scenes import random_body, random_phantom
from stream_recon_sim._simulated_scan import SimulatedScan

# Members take these in turn, so that a small population has them all.
KINDS_OF_SCAN = ("none", "speech", "inversion", "phantom", "bolus", "wire", "none", "flash")


def random_scan(seed: int, member: int, frames: int, matrix: int | None = None) -> SimulatedScan:
    """One member of the population with this seed. The matrix is random too, unless it is given."""
    random, kind = np.random.default_rng([seed, member]), kind_of(member)
    scene = random_phantom(random) if kind == "phantom" else random_body(random, kind)
    drawn_matrix = int(random.choice([96, 96, 128, 128, 128, 160]))
    spokes = int(random.integers(9, 12) if kind == "phantom" else random.integers(11, 20))
    protocol = Protocol(
        kind,
        coils=int(random.choice([2, 4, 8, 8, 10, 12, 16, 24])),
        spokes_per_frame=spokes,
        tr_ms=random.uniform(1.9, 2.6),
        matrix=matrix or drawn_matrix,
        order="golden" if random.random() < 0.3 else "turns",
        turns=int(random.choice([5, 5, 7])),
        noise=float(np.exp(random.uniform(np.log(0.004), np.log(0.04)))),
        speed=random.uniform(0.7, 1.2),
        seed=int(random.integers(1 << 31)),
        tissue=scene.tissue,
        noise_correlation=random.uniform(0, 0.4),
        shading=random.uniform(0.1, 0.8),
    )
    return SimulatedScan(Measurement(protocol, scene), frames)


def kind_of(member: int) -> str:
    return KINDS_OF_SCAN[member % len(KINDS_OF_SCAN)]
