//! A sensor's `sensor.yaml` in EuRoC's layout.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use noctule_geometry::{ImuNoise, Pose, RigCamera, pose_from_rows};
use yaml_rust2::parser::{Event, Parser};
use yaml_rust2::{Yaml, YamlLoader};

use crate::files::Store::Disk;
use crate::sequence::description::{DISTORTION_RULE, distortion, pinhole};
use crate::sequence::poses::{NOT_RIGID, within_reach};
use crate::sequence::text::read_calibration;

pub const FILE_NAME: &str = "sensor.yaml";
/// With so few parts, no nesting can exhaust the stack.
const MOST_PARTS: usize = 1000;

pub struct SensorFile {
    path: PathBuf,
    content: Yaml,
}

impl SensorFile {
    /// `None` if the folder has none.
    pub fn find(folder: &Path) -> Result<Option<Self>> {
        let Some(path) = Disk.find(folder, &[FILE_NAME, "sensor.yml"]) else { return Ok(None) };
        // OpenCV's first line is not YAML.
        let text = read_calibration(&path)?.replacen("%YAML:", "#", 1).replace(['\t', '\u{a0}'], " ");
        let parse = || {
            let mut parser = Parser::new_from_str(&text);
            for count in 0.. {
                let (event, place) = parser.next_token()?;
                ensure!(
                    !matches!(event, Event::Alias(_)),
                    "line {}: write the value out, in place of an alias",
                    place.line()
                );
                ensure!(count < MOST_PARTS, "it has over {MOST_PARTS} keys and values; keep only the sensor's own");
                if event == Event::StreamEnd {
                    break;
                }
            }
            Ok(YamlLoader::load_from_str(&text)?.into_iter().next().unwrap_or(Yaml::Null))
        };
        Ok(Some(Self {
            content: parse()
                .with_context(|| format!("{} is not a sensor's YAML, indented with spaces", path.display()))?,
            path,
        }))
    }

    pub fn read(folder: &Path) -> Result<Self> {
        Self::find(folder)?
            .with_context(|| format!("{} has no calibration; add a {FILE_NAME} as EuRoC has it", folder.display()))
    }

    /// `None` if the key is missing.
    pub fn numbers(&self, key: &str) -> Result<Option<Vec<f64>>> {
        let number = |value: &Yaml| {
            value.as_f64().or(value.as_i64().map(|whole| whole as f64)).or_else(|| value.as_str()?.trim().parse().ok())
        };
        let values = match self.value(key) {
            None => return Ok(None),
            Some(matrix @ Yaml::Hash(_)) => {
                value_in(matrix, "data").and_then(Yaml::as_vec).map_or(&[][..], Vec::as_slice)
            }
            Some(Yaml::Array(values)) => values,
            Some(value) => std::slice::from_ref(value),
        };
        let rows = values.iter().flat_map(|row| row.as_vec().map_or(std::slice::from_ref(row), Vec::as_slice));
        let numbers: Option<_> = rows.map(|value| number(value).filter(|number| number.is_finite())).collect();
        numbers
            .map(Some)
            .with_context(|| self.problem(key, "has something that is not a number; the decimal mark must be a point"))
    }

    pub fn exactly<const N: usize>(&self, key: &str, what: &str) -> Result<[f64; N]> {
        let numbers = self.numbers(key)?.and_then(|numbers| numbers.try_into().ok());
        numbers.with_context(|| self.problem(key, &format!("must be given, as {what}")))
    }

    /// `T_BS`.
    pub fn sensor_to_body(&self) -> Result<Pose> {
        let [rows @ .., x, y, z, w] = self.exactly::<16>("T_BS", "the 16 numbers of a 4x4 matrix under `data`")?;
        pose_from_rows(&rows)
            .filter(|_| [x, y, z, w] == [0.0, 0.0, 0.0, 1.0])
            .context(NOT_RIGID)
            .and_then(within_reach)
            .with_context(|| self.problem("T_BS", "is wrong"))
    }

    /// The identity without a `T_BS`.
    pub fn placement(&self) -> Result<Pose> {
        self.value("T_BS").map_or(Ok(Pose::identity()), |_| self.sensor_to_body())
    }

    pub fn camera(&self) -> Result<RigCamera> {
        for (key, known) in [
            ("camera_model", &["pinhole"][..]),
            ("distortion_model", &["radial-tangential", "radtan", "plumb_bob", "none"]),
        ] {
            let is_known = self.value(key).is_none_or(|value| {
                known.iter().any(|known| value.as_str().is_some_and(|own| own.eq_ignore_ascii_case(known)))
            });
            ensure!(
                is_known,
                self.problem(key, &format!("must be {}; undistort the images of other lenses first", known[0]))
            );
        }
        let size = self.exactly::<2>("resolution", "[width, height]")?.map(|side| side as usize);
        let pinhole = pinhole(self.exactly("intrinsics", "[fx, fy, cx, cy]")?)
            .with_context(|| self.problem("intrinsics", "is not valid"))?;
        ensure!(
            pinhole.suits(size),
            self.problem("intrinsics", "has a centre that does not suit the `resolution`; give both for these images")
        );
        let (mut camera, key) = (RigCamera::new(pinhole, size, self.sensor_to_body()?), "distortion_coefficients");
        let given = self.numbers(key)?.or(self.numbers("distortion_coeffs")?).unwrap_or_default();
        let is_plain = self
            .value("distortion_model")
            .and_then(Yaml::as_str)
            .is_none_or(|model| model.eq_ignore_ascii_case("none"));
        if !(is_plain && given.is_empty()) {
            camera.distortion = distortion(&given).with_context(|| self.problem(key, DISTORTION_RULE))?;
        }
        Ok(camera)
    }

    pub fn imu_noise(&self) -> Result<ImuNoise> {
        let figure = |sensor: &str, kind: &str| {
            let key = format!("{sensor}_{kind}");
            let [figure] = self.exactly(&key, "one number from the data sheet or from Kalibr")?;
            ensure!(figure > 0.0 && figure < 10.0, self.problem(&key, "must be over 0 and under 10, in SI units"));
            Ok(figure)
        };
        let pair = |kind| anyhow::Ok([figure("gyroscope", kind)?, figure("accelerometer", kind)?]);
        Ok(ImuNoise { density: pair("noise_density")?, random_walk: pair("random_walk")? })
    }

    pub fn problem(&self, key: &str, complaint: &str) -> String {
        format!("{}: `{key}` {complaint}", self.path.display())
    }

    fn value(&self, key: &str) -> Option<&Yaml> {
        value_in(&self.content, key)
    }
}

fn value_in<'a>(table: &'a Yaml, key: &str) -> Option<&'a Yaml> {
    let mut entries = table.as_hash()?.iter();
    entries.find(|(own, _)| own.as_str().is_some_and(|own| own.eq_ignore_ascii_case(key))).map(|(_, value)| value)
}
