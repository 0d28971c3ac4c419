//! The demo's picture: unseen views beside the map.

use image::imageops::{self, FilterType};
use image::{Rgb, RgbImage};
use noctule_data::{Sample, colorize};
use noctule_geometry::{Pinhole, Point3, Pose, Vector3};
use noctule_mapping::{Occupancy, Octree};
use noctule_runtime::ClassTable;

const BACKGROUND: Rgb<u8> = Rgb([22, 24, 30]);
const PATH_COLOR: [u8; 3] = [255, 40, 40];
const GAP: u32 = 6;
const MAP_WIDTH: u32 = 800;
/// The map is drawn this many times larger and then shrunk, which smooths its edges.
const OVERSAMPLING: u32 = 2;

/// One row for each view (image, truth, prediction), and the map to their right.
pub fn compose(views: &[(Sample, Vec<u8>)], map: &Octree, path: &[Point3<f32>], classes: &ClassTable) -> RgbImage {
    let (width, height) = views.first().map_or((0, 0), |(sample, _)| sample.image.dimensions());
    let (map_left, map_height) = (3 * (width + GAP), views.len() as u32 * (height + GAP) - GAP);
    let mut picture = RgbImage::from_pixel(map_left + MAP_WIDTH, map_height, BACKGROUND);
    for (row, (Sample { image, labels, .. }, prediction)) in (0..).zip(views) {
        for (column, panel) in
            (0..).zip([image.clone(), colorize(image, labels, classes), colorize(image, prediction, classes)])
        {
            imageops::replace(&mut picture, &panel, column * i64::from(width + GAP), row * i64::from(height + GAP));
        }
    }
    let drawn = draw_map(map, path, classes, [MAP_WIDTH, map_height].map(|side| side * OVERSAMPLING));
    imageops::replace(
        &mut picture,
        &imageops::resize(&drawn, MAP_WIDTH, map_height, FilterType::Triangle),
        map_left.into(),
        0,
    );
    picture
}

/// Looks down the path from above its start, painting cells as squares from far to near.
fn draw_map(map: &Octree, path: &[Point3<f32>], classes: &ClassTable, [width, height]: [u32; 2]) -> RgbImage {
    let heading = path.last().map_or(Vector3::x(), |end| end.coords.cast::<f64>().normalize());
    let eye = Point3::from(heading * -4.0 + heading.cross(&Vector3::z()) * 3.0 + Vector3::z() * 17.0);
    let map_to_camera = Pose::look_at_lh(&eye, &Point3::from(heading * 27.0), &-Vector3::z());
    let size = [width as usize, height as usize];
    let camera = Pinhole::from_field_of_view(size, 62f64.to_radians());

    let cells = map.occupied_cells().map(|cell| {
        // A cell with another on top is part of a wall; shading walls brings out the shapes.
        let is_wall = map.occupancy(&(cell.centre + Vector3::z() * map.voxel_m() as f32)) == Occupancy::Occupied;
        let brightness = if is_wall { 0.66 + 0.03 * cell.centre.z.clamp(-2.0, 8.0) } else { 1.0 };
        (cell.centre, classes.color(cell.class()).map(|channel| (f32::from(channel) * brightness) as u8))
    });
    let trail = path
        .windows(2)
        .flat_map(|leg| (0..20u8).map(move |step| (leg[0].lerp(&leg[1], f32::from(step) / 20.0), PATH_COLOR)));
    let mut squares: Vec<(Point3<f64>, [u8; 3])> =
        cells.chain(trail).map(|(centre, color)| (map_to_camera * centre.cast::<f64>(), color)).collect();
    squares.sort_by(|a, b| b.0.z.total_cmp(&a.0.z));

    let mut image = RgbImage::from_pixel(width, height, BACKGROUND);
    for (centre, color) in squares {
        let Some([x, y]) = camera.pixel(&centre, size) else { continue };
        let reach = (0.55 * map.voxel_m() * camera.focal_length[0] / centre.z).round() as usize;
        for row in y.saturating_sub(reach)..size[1].min(y + reach + 1) {
            for column in x.saturating_sub(reach)..size[0].min(x + reach + 1) {
                image.put_pixel(column as u32, row as u32, Rgb(color));
            }
        }
    }
    image
}
