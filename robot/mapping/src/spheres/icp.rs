//! Point-to-plane ICP over a shift, a turn about z and a little scale, since gravity fixes the rest.

use nalgebra::{Matrix4, Matrix5, Vector5};
use noctule_geometry::{Point3, Sphere, SphereIndex, UnitQuaternion, Vector3};

use super::surfels::Surfel;

const REACH_M: f32 = 1.2;
const LEAST_NORMAL_COSINE: f32 = 0.8;
/// Residuals beyond this weigh less and less.
const NOISE_M: f32 = 0.2;
/// A direction that fewer pairs than this resist is hardly moved along.
const DAMPING: f32 = 2.0;
/// A fit is firm if this many resist along every direction.
const FIRM: f32 = 10.0;
/// A turn or a stretch counts as the shift that it causes at this distance.
const LEVER_M: f32 = 5.0;

/// Two visits' odometries may differ in scale by this much, and it takes this many pairs to believe it.
const STRETCH: f32 = 0.08;
const STRETCH_DAMPING: f32 = 15.0;

pub type Placement = nalgebra::Similarity3<f32>;

pub struct Target {
    pub surfels: Vec<Surfel>,
    index: SphereIndex,
}

pub struct Fit {
    /// From the source's frame to the target's.
    pub motion: Placement,
    pub pairs: usize,
    pub is_firm: bool,
}

impl Target {
    pub fn new(surfels: Vec<Surfel>) -> Self {
        let reaches = surfels.iter().map(|surfel| Sphere { centre: surfel.position, radius_m: REACH_M });
        Self { index: SphereIndex::new(0.7 * REACH_M, reaches), surfels }
    }

    /// The nearest that faces the same way as one that has been moved here, and that one's height above its plane.
    #[inline]
    pub fn partner(&self, position: Point3<f32>, normal: &Vector3<f32>) -> Option<(&Surfel, f32)> {
        let (mut best, mut nearest_m2) = (None, f32::MAX);
        for (reach, number) in self.index.around(position) {
            let own_m2 = (reach.centre - position).norm_squared();
            if own_m2 < nearest_m2 && self.surfels[number].normal.dot(normal) > LEAST_NORMAL_COSINE {
                (best, nearest_m2) = (Some(&self.surfels[number]), own_m2);
            }
        }
        best.map(|surfel| (surfel, surfel.normal.dot(&(position - surfel.position))))
    }
}

pub fn align(source: &[Surfel], target: &Target, start: Placement, iterations: usize, may_stretch: bool) -> Fit {
    let middle = source.iter().map(|surfel| surfel.position.coords).sum::<Vector3<f32>>() / source.len().max(1) as f32;
    let mut fit = Fit { motion: start, pairs: 0, is_firm: false };
    for iteration in 0..iterations {
        // Wide at first, or the few pairs that could mend a slide along a corridor would count as outliers.
        let (pivot, noise_m) = (fit.motion * Point3::from(middle), NOISE_M.max(REACH_M / (1 + iteration) as f32));
        let (mut information, mut pull, mut pairs) = (Matrix5::zeros(), Vector5::zeros(), 0);
        for surfel in source {
            let (position, own_normal) = (fit.motion * surfel.position, fit.motion.isometry * surfel.normal);
            let Some((Surfel { normal, .. }, height_m)) = target.partner(position, &own_normal) else { continue };
            let lever = (position - pivot) / LEVER_M;
            let slope = normal.push(lever.cross(normal).z).push(if may_stretch { lever.dot(normal) } else { 0.0 });
            let weight = (1.0 + (height_m / noise_m).powi(2)).powi(-2);
            (information, pull) = (information + slope * slope.transpose() * weight, pull - slope * height_m * weight);
            pairs += usize::from(height_m.abs() < NOISE_M);
        }
        let (scale, damping) =
            (fit.motion.scaling(), Vector5::new(DAMPING, DAMPING, DAMPING, DAMPING, STRETCH_DAMPING));
        pull[4] -= STRETCH_DAMPING * (scale - 1.0) * LEVER_M;
        let step = (information + Matrix5::from_diagonal(&damping)).cholesky().map(|factor| factor.solve(&pull));
        let Some(step) = step.filter(|step| step.sum().is_finite()) else { break };
        let stretch = (scale + step[4] / LEVER_M).clamp(1.0 - STRETCH, 1.0 + STRETCH) / scale;
        let turn = UnitQuaternion::new(Vector3::z() * step[3] / LEVER_M);
        let change = Placement::from_parts((pivot + step.xyz() - turn * pivot * stretch).into(), turn, stretch);
        let is_firm = (information.fixed_view::<4, 4>(0, 0) - Matrix4::identity() * FIRM).cholesky().is_some();
        fit = Fit { motion: change * fit.motion, pairs, is_firm };
        if step.norm() < 0.005 && iteration > 1 {
            break;
        }
    }
    fit
}
