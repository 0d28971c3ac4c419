//! A position from one epoch alone.

use std::fmt;

use nalgebra::{Matrix3, Matrix5, Point3, Vector3, Vector5};
use noctule_geometry::gnss::{Ephemerides, Epoch, Satellite};

use super::{Ranging, rangings};

/// Of a satellite overhead.
const RANGE_NOISE_M: f64 = 0.5;
const RATE_NOISE_M_PER_S: f64 = 0.1;
/// A measurement is an outlier beyond this many of its residual's standard deviations.
const OUTLIER: f64 = 3.3;
const MOST_DEVIATION_M: f64 = 100.0;

/// Where a receiver was, by the signals of one epoch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SinglePoint {
    /// The antenna's position.
    pub ecef_m: Point3<f64>,
    /// Its covariance along the same axes, in m².
    pub covariance: Matrix3<f64>,
    /// Along those axes too; `None` without enough Doppler shifts.
    pub velocity_m_per_s: Option<Vector3<f64>>,
    /// Those that it rests on.
    pub satellites: Vec<Satellite>,
    /// Those that disagreed with the others.
    pub rejected: Vec<Satellite>,
}

/// Why an epoch has no position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum NoFix {
    /// It takes four, or five of two constellations.
    FewSatellites,
    /// They stand too close together in the sky.
    PoorGeometry,
    /// They disagree, and are too few to tell which is wrong.
    Inconsistent,
}

impl fmt::Display for NoFix {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::FewSatellites => "too few satellites have an ephemeris and stand above the mask",
            Self::PoorGeometry => "the satellites stand too close together in the sky",
            Self::Inconsistent => "the ranges disagree with each other",
        })
    }
}

/// Weighted least squares from the Earth's centre, with the worst range left out for as long as one is an outlier.
pub fn single_point(epoch: &Epoch, ephemerides: &Ephemerides, mask_deg: f64) -> Result<SinglePoint, NoFix> {
    let mut rejected = Vec::new();
    loop {
        let (mut ecef_m, mut iterations) = (Point3::origin(), 0);
        let (used, fit) = loop {
            let mut used = rangings(epoch, ephemerides, &ecef_m, mask_deg.to_radians());
            used.retain(|ranging| !rejected.contains(&ranging.satellite));
            let fit = Fit::of(&Vec::from_iter(used.iter().map(|ranging| range_row(ranging, &ecef_m))))?;
            (ecef_m, iterations) = (ecef_m + fit.solution.xyz(), iterations + 1);
            if fit.solution.xyz().norm() < 1e-3 || iterations == 12 {
                break (used, fit);
            }
        };
        if let Some(worst) = fit.outlier()? {
            rejected.push(used[worst].satellite);
            continue;
        }
        let covariance = fit.covariance.fixed_view::<3, 3>(0, 0).into_owned();
        if covariance.trace().sqrt() + fit.solution.xyz().norm() > MOST_DEVIATION_M {
            return Err(NoFix::PoorGeometry);
        }
        let rates = velocity_and_drift(used.iter().filter_map(|ranging| rate_row(ranging, &ecef_m)).collect());
        return Ok(SinglePoint {
            ecef_m,
            covariance,
            velocity_m_per_s: rates.map(|rates| rates.xyz()),
            satellites: used.iter().map(|ranging| ranging.satellite).collect(),
            rejected,
        });
    }
}

/// The derivative by three coordinates and two clock terms, and what they must explain. Both are whitened.
type Row = (Vector5<f64>, f64);

fn range_row(ranging: &Ranging, receiver: &Point3<f64>) -> Row {
    let (away, [gps, galileo]) = (receiver - ranging.position, ranging.by_clock());
    let deviation_m = (ranging.model_variance + ranging.slant * RANGE_NOISE_M.powi(2)).sqrt();
    (away.normalize().push(gps).push(galileo) / deviation_m, (ranging.range_m - away.norm()) / deviation_m)
}

fn rate_row(ranging: &Ranging, receiver: &Point3<f64>) -> Option<Row> {
    let (away, deviation) = ((receiver - ranging.position).normalize(), RATE_NOISE_M_PER_S * ranging.slant.sqrt());
    Some((away.push(1.0).push(0.0) / deviation, (ranging.rate_m_per_s? + away.dot(&ranging.velocity)) / deviation))
}

fn velocity_and_drift(mut rows: Vec<Row>) -> Option<Vector5<f64>> {
    loop {
        let fit = Fit::of(&rows).ok()?;
        let Some(worst) = fit.outlier().ok()? else { return Some(fit.solution) };
        rows.remove(worst);
    }
}

struct Fit {
    solution: Vector5<f64>,
    covariance: Matrix5<f64>,
    /// Each over its own standard deviation.
    residuals: Vec<f64>,
    spare_rows: usize,
}

impl Fit {
    fn of(rows: &[Row]) -> Result<Self, NoFix> {
        let of_galileo = rows.iter().filter(|row| row.0[4] != 0.0).count();
        let has_both = (1..rows.len()).contains(&of_galileo);
        let spare_rows = rows.len().checked_sub(4 + usize::from(has_both)).ok_or(NoFix::FewSatellites)?;
        let mut hessian: Matrix5<f64> = rows.iter().map(|(slope, _)| slope * slope.transpose()).sum();
        // One constellation cannot tell the two clock terms apart, so the second is held at zero.
        hessian[(4, 4)] += f64::from(!has_both);
        let covariance = hessian.cholesky().ok_or(NoFix::PoorGeometry)?.inverse();
        let solution = covariance * rows.iter().map(|(slope, value)| slope * *value).sum::<Vector5<f64>>();
        let residual = |(slope, value): &Row| {
            (value - slope.dot(&solution)).abs() / (1.0 - slope.dot(&(covariance * slope))).max(1e-3).sqrt()
        };
        Ok(Self { solution, covariance, residuals: rows.iter().map(residual).collect(), spare_rows })
    }

    fn outlier(&self) -> Result<Option<usize>, NoFix> {
        let worst = self.residuals.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1));
        match worst.filter(|(_, residual)| **residual > OUTLIER || residual.is_nan()) {
            Some(_) if self.spare_rows < 2 => Err(NoFix::Inconsistent),
            found => Ok(found.map(|(place, _)| place)),
        }
    }
}
