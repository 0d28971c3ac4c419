//! One storey of a map from above.

use anyhow::{Context, Result};
use image::imageops::{self, FilterType};
use image::{Rgb, RgbImage};
use noctule_geometry::{Bounds, Point3};

use crate::config::Role;
use crate::formats::Palette;
use crate::level::{floor_heights, ground_height, level_bounds, unlevel_bounds};
use crate::raster::Raster;
use crate::{Color, Coloring, Map, Occupancy};

/// The picture shows the ground down to this far below the floor's height, for slopes.
const GROUND_DEPTH_M: f32 = 1.0;
const UNKNOWN_COLOR: Color = [205; 3];
const PATH_COLOR: Color = [255, 0, 0];
const FREE_COLOR: Color = [254; 3];
/// A smaller picture is enlarged by a whole factor.
const LEAST_PICTURE_SIDE: usize = 1000;

#[derive(Clone, Copy)]
pub struct Column {
    /// At the heights that matter to a robot.
    pub state: Occupancy,
    top: Option<Top>,
    is_on_path: bool,
}

/// The highest occupied cell.
#[derive(Clone, Copy)]
struct Top {
    above_floor_m: f32,
    color: Option<Color>,
    class: u8,
}

pub struct TopDown(Raster<Column>);

impl Map {
    /// The picture from above of the storey whose floor is at this height, with a path on it in red.
    #[doc(hidden)]
    pub fn picture_with_path(&self, floor_m: f32, path: &[Point3<f32>]) -> Result<RgbImage> {
        let mut view = TopDown::of(self, Some(floor_m))?;
        let between = |leg: &[Point3<f32>]| {
            let (from, to, steps) =
                (leg[0], leg[1], ((leg[1] - leg[0]).norm() / view.voxel_m() as f32).min(1e4) as u32 + 1);
            (0..=steps).map(move |step| from.lerp(&to, step as f32 / steps as f32))
        };
        let cells =
            Vec::from_iter(path.windows(2).flat_map(between).filter_map(|point| view.0.cell_at(&self.up.level(point))));
        cells.into_iter().for_each(|cell| view.0[cell].is_on_path = true);
        Ok(view.picture(Palette { coloring: Coloring::Automatic, classes: self.classes() }))
    }
}

impl TopDown {
    /// Over a floor at this height, or else the one that the settings choose.
    pub fn of(map: &Map, floor_m: Option<f32>) -> Result<Self> {
        let (octree, config, up) = (map.octree(), &map.config.top_down, map.up);
        let whole =
            level_bounds(up, &octree.bounds().context("the map is empty, so there is nothing to see from above")?);
        let mut floors_m = floor_heights(map, &octree)?;
        if floors_m.is_empty() {
            floors_m.push(ground_height(up, &octree).unwrap_or(whole.min.z));
        }
        let floor_m = floor_m.or(config.floor_m.map(|floor_m| floor_m as f32)).or(floors_m.get(config.storey - 1).copied()).with_context(|| {
            format!("there is no storey {}, since the map shows {}; change `top_down.storey`, or set `top_down.floor_m`", config.storey, floors_m.len())
        })?;

        let (voxel_m, roles) = (octree.voxel_m() as f32, map.roles());
        let [lowest_m, highest_m] = config.obstacles_m.map(|height_m| floor_m + height_m as f32);
        let mut raster = Raster::covering(
            &whole,
            octree.voxel_m(),
            Column { state: Occupancy::Unknown, top: None, is_on_path: false },
        )?;
        let mut slab = whole;
        (slab.min.z, slab.max.z) = (lowest_m.min(floor_m - GROUND_DEPTH_M), highest_m);
        for leaf in octree.leaves_in(&unlevel_bounds(up, &slab)).filter(|leaf| leaf.occupancy != Occupancy::Unknown) {
            let bounds: Bounds = level_bounds(up, &leaf.bounds());
            let top_m = bounds.max.z - voxel_m / 2.0;
            let is_ground = matches!(roles[usize::from(leaf.class())], Role::Floor | Role::Ground);
            let top = Top { above_floor_m: top_m - floor_m, color: leaf.color, class: leaf.class() };
            for cell in raster.cells_under(&bounds) {
                let column = &mut raster[cell];
                if top_m >= lowest_m.min(highest_m - voxel_m) && column.state != Occupancy::Occupied {
                    column.state = if is_ground { Occupancy::Free } else { leaf.occupancy };
                }
                if leaf.occupancy == Occupancy::Occupied
                    && column.top.is_none_or(|held| held.above_floor_m < top.above_floor_m)
                {
                    column.top = Some(top);
                }
            }
        }
        Ok(Self(raster))
    }

    pub fn size(&self) -> [usize; 2] {
        self.0.size
    }

    pub fn voxel_m(&self) -> f64 {
        self.0.cell_m
    }

    /// The lowest x and y of the image, in the level frame.
    pub fn origin_m(&self) -> [f64; 2] {
        self.0.first.map(|index| f64::from(index) * self.0.cell_m)
    }

    /// In an image's order, with x to the right and y up.
    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.0.values.chunks(self.0.size[0]).rev().flatten()
    }

    /// Obstacles are dark or in full colour, and the ground is pale.
    pub fn picture(&self, palette: Palette) -> RgbImage {
        let color_of = |column: &Column| {
            let own = column.top.map(|top| palette.color(top.color, top.class));
            match (column.state, own) {
                _ if column.is_on_path => PATH_COLOR,
                (Occupancy::Occupied, Some(None)) => {
                    [(90.0 - 40.0 * column.top.map_or(0.0, |top| top.above_floor_m)).clamp(10.0, 90.0) as u8; 3]
                }
                (Occupancy::Occupied, Some(Some(color))) => color,
                (_, Some(Some(color))) => color.map(|channel| channel.midpoint(255)),
                (Occupancy::Unknown, _) => UNKNOWN_COLOR,
                _ => FREE_COLOR,
            }
        };
        let [width, height] = self.size().map(|side| side as u32);
        let mut picture = RgbImage::new(width, height);
        picture.pixels_mut().zip(self.columns()).for_each(|(pixel, column)| *pixel = Rgb(color_of(column)));
        match LEAST_PICTURE_SIDE as u32 / width.max(height) {
            0 | 1 => picture,
            factor => imageops::resize(&picture, factor * width, factor * height, FilterType::Nearest),
        }
    }
}
