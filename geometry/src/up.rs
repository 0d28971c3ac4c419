//! Which way is up in a world frame.

use nalgebra::Point3;
use serde::{Deserialize, Serialize};

/// The axis that points against gravity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Up {
    X,
    Y,
    #[default]
    Z,
    #[serde(rename = "-x")]
    MinusX,
    /// As in a world that is a level camera's frame.
    #[serde(rename = "-y")]
    MinusY,
    #[serde(rename = "-z")]
    MinusZ,
}

impl Up {
    /// Turns a point of the world into the level frame, which has the same origin and z up.
    pub fn level(self, point: Point3<f32>) -> Point3<f32> {
        let [x, y, z] = point.into();
        Point3::from(match self {
            Self::X => [-z, y, x],
            Self::Y => [x, -z, y],
            Self::Z => [x, y, z],
            Self::MinusX => [z, y, -x],
            Self::MinusY => [x, z, -y],
            Self::MinusZ => [x, -y, -z],
        })
    }

    /// The inverse of [`level`](Self::level).
    pub fn unlevel(self, point: Point3<f32>) -> Point3<f32> {
        let inverse = match self {
            Self::X => Self::MinusX,
            Self::MinusX => Self::X,
            Self::Y => Self::MinusY,
            Self::MinusY => Self::Y,
            Self::Z | Self::MinusZ => self,
        };
        inverse.level(point)
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector3;

    use super::*;

    #[test]
    fn levelling_is_a_rotation_that_takes_up_to_z() {
        let [x, y, z] = [Vector3::x(), Vector3::y(), Vector3::z()];
        for (up, axis) in [(Up::X, x), (Up::Y, y), (Up::Z, z), (Up::MinusX, -x), (Up::MinusY, -y), (Up::MinusZ, -z)] {
            let turned = |vector: Vector3<f32>| up.level(vector.into()).coords;
            assert_eq!((turned(axis), turned(x).cross(&turned(y))), (z, turned(z)));
            assert_eq!(up.unlevel(up.level(Point3::new(1.0, 2.0, 3.0))), Point3::new(1.0, 2.0, 3.0));
        }
    }
}
