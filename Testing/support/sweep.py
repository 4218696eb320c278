"""The simulated scans on which the automatic mode is tested."""

from .scans import Scan

TRUTHS = ("prisma", "canon", "fine", "coarse", "thick", "atlas", "phantom", "swirl")
CORRELATED = ("resampled", "zero-filled", "filtered", "twice-filtered")

SWEEP = (
    *(
        Scan(truth, snr, directions)
        for truth in TRUTHS
        for snr, directions in ((5, 32), (10, 6), (15, 20), (30, 12), (50, 64))
    ),
    *(
        Scan(truth, 20, 20, noise)
        for truth in ("prisma", "fine", "thick", "phantom")
        for noise in ("uneven", *CORRELATED)
    ),
    *(
        Scan(truth, snr, 30, single_slice=True)
        for truth in ("prisma", "canon", "fine", "phantom")
        for snr in (10, 40)
    ),
    Scan("prisma", 20, 20, "resampled", single_slice=True),
    Scan("fine", 20, 20, "twice-filtered", single_slice=True),
    # Anatomy as fine as the voxels, and little noise: where harm is easiest to do.
    Scan("atlas", 50, 12),
    Scan("atlas", 30, 32, single_slice=True),
    Scan("atlas", 50, 64, single_slice=True),
    Scan("coarse", 40, 32, single_slice=True),
    Scan("prisma", 10, 64, b_value=700),
    Scan("phantom", 25, 64, b_value=700),
    Scan("canon", 25, 30, b_value=2000),
    Scan("fine", 25, 30, b_value=2000),
)
