"""The tables' texts, for Slicer's string extractor, which sees only literals.

Written by Testing/tools/slicer_generated.py. It is never run.
"""

# ruff: noqa: E501
# fmt: off
from slicer.i18n import translate

translate("RiemannianFlows.parameters", "Automatic")
translate("RiemannianFlows.parameters", "Measures the noise and removes it with the learned flow.")
translate("RiemannianFlows.parameters", "Total variation")
translate("RiemannianFlows.parameters", "Smooths everywhere, and less across strong edges.")
translate("RiemannianFlows.parameters", "Mean curvature")
translate("RiemannianFlows.parameters", "Smooths fastest where the tensors vary, and leaves flat regions alone.")
translate("RiemannianFlows.parameters", "Modified mean curvature")
translate("RiemannianFlows.parameters", "Mean curvature flow that slows down at edges.")
translate("RiemannianFlows.parameters", "Self-snakes")
translate("RiemannianFlows.parameters", "Mean curvature flow that slows down at edges and sharpens them.")
translate("RiemannianFlows.parameters", "Biharmonic")
translate("RiemannianFlows.parameters", "Removes the finest noise and keeps gradual change.")
translate("RiemannianFlows.parameters", "Learned")
translate("RiemannianFlows.parameters", "Diffusion whose conductances were learned from scans. The automatic mode runs it.")
translate("RiemannianFlows.parameters", "Edge threshold k")
translate("RiemannianFlows.parameters", "How strong an edge must be to halve the smoothing. Smaller values keep more edges. It has no unit: useful values are below 2 for the paper's flows, and from 1.4 up for the biharmonic flow.")
translate("RiemannianFlows.parameters", "Gaussian σ")
translate("RiemannianFlows.parameters", "Width of the blur used to tell edges from noise, in units of the smallest voxel side. 0 turns that blur off.")
translate("RiemannianFlows.parameters", "Time step")
translate("RiemannianFlows.parameters", "How far each iteration smooths, in the flow's own time. A step too long to be stable is split.")
translate("RiemannianFlows.parameters", "Iterations")
translate("RiemannianFlows.parameters", "Number of time steps. The amount of smoothing is iterations times time step, or times strength for the learned flow. With auto, the flow stops when the estimated error is least.")
translate("RiemannianFlows.parameters", "Edge weight")
translate("RiemannianFlows.parameters", "How much a change of tensor counts against a distance of one voxel. Larger values keep sharper edges and smooth more slowly. It has no unit; the paper uses 1.")
translate("RiemannianFlows.parameters", "Keep mean diffusivity")
translate("RiemannianFlows.parameters", "Keep the brain's mean diffusivity, which the paper's flows lower by a few percent.")
translate("RiemannianFlows.parameters", "Noise level")
translate("RiemannianFlows.parameters", "Typical noise of a tensor component, as a share of mean diffusivity. The flow then smooths most where there is least detail above the noise. 0 smooths evenly.")
translate("RiemannianFlows.parameters", "Detail threshold")
translate("RiemannianFlows.parameters", "How much detail halves the smoothing, in multiples of the noise's variance. Smaller values keep more detail. It counts only when a noise level is given.")
translate("RiemannianFlows.parameters", "Diffusivity offset")
translate("RiemannianFlows.parameters", "Isotropic diffusion added while smoothing and removed afterwards, in multiples of the median diffusivity. It keeps noise in thin tensors from passing for detail.")
translate("RiemannianFlows.parameters", "Strength")
translate("RiemannianFlows.parameters", "From gentler to stronger. 1 removes the noise that was measured, and comes closest to the truth. Less keeps that share of the change, and more smooths on.")
translate("RiemannianFlows.parameters", "Weights")
translate("RiemannianFlows.parameters", "What the learned flow has learned: the name of a released set, or the path of a file that you trained yourself.")
