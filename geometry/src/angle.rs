//! Angles that wrap round.

use nalgebra::RealField;

/// The shortest turn from one heading to another, from -π up to π.
pub fn angle_between<T: RealField + Copy>(from_rad: T, to_rad: T) -> T {
    let remainder = (to_rad - from_rad + T::pi()) % T::two_pi();
    (if remainder < T::zero() { remainder + T::two_pi() } else { remainder }) - T::pi()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_turn_goes_the_short_way_round() {
        for (from, to, turn) in
            [(10.0, 30.0, 20.0), (170.0, -170.0, 20.0), (-170.0, 170.0, -20.0), (725.0, 0.0, -5.0f64)]
        {
            assert!(
                (super::angle_between(f64::to_radians(from), f64::to_radians(to)).to_degrees() - turn).abs() < 1e-9
            );
        }
    }
}
