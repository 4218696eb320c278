<?xml version="1.0" encoding="utf-8"?>
<executable>
  <!-- Written by Testing/tools/slicer_generated.py. -->
  <category>Diffusion</category>
  <title>Riemannian Flows (batch)</title>
  <description>Removes noise from tensors or raw images. This is the entry for scripts; the Riemannian Flows module adds a preview and glyphs. Research software, not a medical device.</description>
  <version>1.2.0</version>
  <license>Apache-2.0</license>
  <parameters>
    <label>Volumes</label>
    <description>Input and output</description>
    <image type="any">
      <name>input</name>
      <label>Input</label>
      <description>The diffusion tensor or DWI volume to denoise.</description>
      <channel>input</channel>
      <index>0</index>
    </image>
    <image type="tensor" reference="input">
      <name>output</name>
      <label>Output</label>
      <description>Where the result goes.</description>
      <channel>output</channel>
      <index>1</index>
    </image>
    <image type="label">
      <name>mask</name>
      <longflag>mask</longflag>
      <label>Mask</label>
      <description>Optional. Only voxels inside any label are denoised.</description>
      <channel>input</channel>
    </image>
  </parameters>
  <parameters>
    <label>Denoising</label>
    <description>The flow</description>
    <string-enumeration>
      <name>flow</name>
      <longflag>flow</longflag>
      <label>Flow</label>
      <description>auto: Measures the noise and removes it with the learned flow. total-variation: Smooths everywhere, and less across strong edges. mean-curvature: Smooths fastest where the tensors vary, and leaves flat regions alone. modified-mean-curvature: Mean curvature flow that slows down at edges. self-snakes: Mean curvature flow that slows down at edges and sharpens them. biharmonic: Removes the finest noise and keeps gradual change. learned: Diffusion whose conductances were learned from scans. The automatic mode runs it.</description>
      <default>auto</default>
      <element>auto</element>
      <element>total-variation</element>
      <element>mean-curvature</element>
      <element>modified-mean-curvature</element>
      <element>self-snakes</element>
      <element>biharmonic</element>
      <element>learned</element>
    </string-enumeration>
    <string>
      <name>k</name>
      <longflag>k</longflag>
      <label>Edge threshold k</label>
      <description>How strong an edge must be to halve the smoothing. Smaller values keep more edges. It has no unit: useful values are below 2 for the paper's flows, and from 1.4 up for the biharmonic flow. From 1e-06 to 1e+06. Empty means 1.0 for modified-mean-curvature, 1.0 for self-snakes, 100.0 for biharmonic.</description>
    </string>
    <string>
      <name>sigma</name>
      <longflag>sigma</longflag>
      <label>Gaussian &#963;</label>
      <description>Width of the blur used to tell edges from noise, in units of the smallest voxel side. 0 turns that blur off. From 0 to 20. Empty means 1.0 for modified-mean-curvature, 1.0 for self-snakes, 1.25 for biharmonic.</description>
    </string>
    <string>
      <name>time_step</name>
      <longflag>time_step</longflag>
      <label>Time step</label>
      <description>How far each iteration smooths, in the flow's own time. A step too long to be stable is split. From 1e-12 to 1000. Empty means 0.01 for total-variation, 0.01 for mean-curvature, 0.01 for modified-mean-curvature, 0.01 for self-snakes, 0.002 for biharmonic.</description>
    </string>
    <string>
      <name>iterations</name>
      <longflag>iterations</longflag>
      <label>Iterations</label>
      <description>Number of time steps. The amount of smoothing is iterations times time step, or times strength for the learned flow. With auto, the flow stops when the estimated error is least. From 0 to 100000. Empty means 50 for total-variation, 50 for mean-curvature, 50 for modified-mean-curvature, 50 for self-snakes, 10 for biharmonic, 10 for learned.</description>
    </string>
    <string>
      <name>strength</name>
      <longflag>strength</longflag>
      <label>Strength</label>
      <description>From gentler to stronger. 1 removes the noise that was measured, and comes closest to the truth. Less keeps that share of the change, and more smooths on. From 0 to 2. Empty means 1.0 for auto, 1.0 for learned.</description>
    </string>
  </parameters>
  <parameters advanced="true">
    <label>Advanced</label>
    <description>Seldom needed</description>
    <string>
      <name>edge_weight</name>
      <longflag>edge_weight</longflag>
      <label>Edge weight</label>
      <description>How much a change of tensor counts against a distance of one voxel. Larger values keep sharper edges and smooth more slowly. It has no unit; the paper uses 1. From 0.001 to 1000. Empty means 1.0 for total-variation, 1.0 for mean-curvature, 1.0 for modified-mean-curvature, 1.0 for self-snakes.</description>
    </string>
    <boolean>
      <name>keep_diffusivity</name>
      <longflag>keep_diffusivity</longflag>
      <label>Keep mean diffusivity</label>
      <description>Keep the brain's mean diffusivity, which the paper's flows lower by a few percent.</description>
      <default>false</default>
    </boolean>
    <string>
      <name>noise</name>
      <longflag>noise</longflag>
      <label>Noise level</label>
      <description>Typical noise of a tensor component, as a share of mean diffusivity. The flow then smooths most where there is least detail above the noise. 0 smooths evenly. From 0 to 100. Empty means 0.0 for biharmonic.</description>
    </string>
    <string>
      <name>detail</name>
      <longflag>detail</longflag>
      <label>Detail threshold</label>
      <description>How much detail halves the smoothing, in multiples of the noise's variance. Smaller values keep more detail. It counts only when a noise level is given. From 1e-06 to 1e+06. Empty means 1.0 for biharmonic.</description>
    </string>
    <string>
      <name>offset</name>
      <longflag>offset</longflag>
      <label>Diffusivity offset</label>
      <description>Isotropic diffusion added while smoothing and removed afterwards, in multiples of the median diffusivity. It keeps noise in thin tensors from passing for detail. From 0 to 100. Empty means 0.0 for biharmonic.</description>
    </string>
    <string>
      <name>weights</name>
      <longflag>weights</longflag>
      <label>Weights</label>
      <description>What the learned flow has learned: the name of a released set, or the path of a file that you trained yourself. Empty means general-2 for auto, general-2 for learned.</description>
    </string>
    <boolean>
      <name>no_align</name>
      <longflag>no_align</longflag>
      <label>Do not align</label>
      <description>Leave raw images where they are, as for those that are corrected already.</description>
      <default>false</default>
    </boolean>
    <string-enumeration>
      <name>engine</name>
      <longflag>engine</longflag>
      <label>Engine</label>
      <description>Both engines give the same result.</description>
      <default>auto</default>
      <element>auto</element>
      <element>numpy</element>
      <element>numba</element>
    </string-enumeration>
    <integer>
      <name>threads</name>
      <longflag>threads</longflag>
      <label>Threads</label>
      <description>0 uses the free cores, up to 8.</description>
      <default>0</default>
    </integer>
    <boolean hidden="true">
      <name>from_scene</name>
      <longflag>from_scene</longflag>
      <label>From scene</label>
      <description>Tells the script that its files are Slicer's temporary ones.</description>
      <default>true</default>
    </boolean>
  </parameters>
  <parameters>
    <label>Results</label>
    <description>What the run returns</description>
    <string>
      <name>verdict</name>
      <label>verdict</label>
      <description>What was checked, or what to look at, in one sentence.</description>
      <channel>output</channel>
    </string>
    <string>
      <name>parameters</name>
      <label>parameters</label>
      <description>The values that repeat this run, as JSON.</description>
      <channel>output</channel>
    </string>
    <integer>
      <name>voxels</name>
      <label>voxels</label>
      <description>Number of voxels denoised.</description>
      <channel>output</channel>
    </integer>
    <integer>
      <name>repaired</name>
      <label>repaired</label>
      <description>Number of voxels that were not positive definite.</description>
      <channel>output</channel>
    </integer>
    <integer>
      <name>non_finite</name>
      <label>non_finite</label>
      <description>Number of voxels with NaN or infinity, which were set to zero.</description>
      <channel>output</channel>
    </integer>
    <double>
      <name>fa_before</name>
      <label>fa_before</label>
      <description>Mean FA of the input's tissue.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>fa_after</name>
      <label>fa_after</label>
      <description>Mean FA of the result's tissue.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>md_before</name>
      <label>md_before</label>
      <description>Mean diffusivity of the input's tissue, in its own unit: in Slicer, mm2/s.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>md_after</name>
      <label>md_after</label>
      <description>Mean diffusivity of the result's tissue, in the same unit.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>seconds</name>
      <label>seconds</label>
      <description>Time spent denoising.</description>
      <channel>output</channel>
    </double>
    <integer>
      <name>tissue</name>
      <label>tissue</label>
      <description>Number of the denoised voxels that are tissue.</description>
      <channel>output</channel>
    </integer>
    <double>
      <name>broken</name>
      <label>broken</label>
      <description>Share of the tissue that had no valid tensor.</description>
      <channel>output</channel>
    </double>
    <integer>
      <name>failed_slices</name>
      <label>failed_slices</label>
      <description>Number of slices through the tissue in which hardly any fit succeeded.</description>
      <channel>output</channel>
    </integer>
    <double>
      <name>estimated_noise</name>
      <label>estimated_noise</label>
      <description>Noise as a share of mean diffusivity, if it was estimated.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>change</name>
      <label>change</label>
      <description>Median distance that a tensor moved, as a share of its size.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>structure</name>
      <label>structure</label>
      <description>How alike what was removed is from voxel to voxel: 0 for noise, at most 1.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>tract_loss</name>
      <label>tract_loss</label>
      <description>Median share of their FA that the strongest tracts lost, if there are any.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>applied</name>
      <label>applied</label>
      <description>The smoothing that was really applied, as a share of mean diffusivity.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>expected_fa_fall</name>
      <label>expected_fa_fall</label>
      <description>Share of the mean FA that the estimated noise accounts for.</description>
      <channel>output</channel>
    </double>
    <integer>
      <name>images</name>
      <label>images</label>
      <description>Number of raw images that were fitted.</description>
      <channel>output</channel>
    </integer>
    <double>
      <name>error_left</name>
      <label>error_left</label>
      <description>From raw images: the estimated error after the flow, over that before it.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>snr</name>
      <label>snr</label>
      <description>From raw images: the unweighted signal over the noise.</description>
      <channel>output</channel>
    </double>
    <double>
      <name>motion</name>
      <label>motion</label>
      <description>From raw images: the furthest that one lay from the first, in millimetres.</description>
      <channel>output</channel>
    </double>
    <integer>
      <name>dropped_slices</name>
      <label>dropped_slices</label>
      <description>From raw images: number of slices that were left out of the fit.</description>
      <channel>output</channel>
    </integer>
  </parameters>
</executable>
