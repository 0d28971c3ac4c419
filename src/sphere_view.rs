//! A sphere map as events, for `spheres` and `explore`.

use noctule_geometry::{Point3, Sphere};
use noctule_logging::Event;
use noctule_mapping::SphereMapper;

use crate::commands::navigate::view::{line, points};

const SUBMAP_COLORS: [[u8; 3]; 6] =
    [[80, 200, 120], [90, 160, 255], [255, 160, 70], [70, 210, 210], [230, 120, 180], [190, 200, 70]];

/// Spheres have their submap's colour, and so has a ball at each submap's origin, which the links join.
pub fn map_events(mapper: &SphereMapper) -> Vec<Event> {
    let (contents, color) = (mapper.contents(), |submap: usize| SUBMAP_COLORS[submap % SUBMAP_COLORS.len()]);
    let origins =
        Vec::from_iter(mapper.poses().iter().map(|pose| Some(Point3::from((*pose)?.translation.vector.cast::<f32>()))));
    let markers = origins
        .iter()
        .enumerate()
        .filter_map(|(submap, origin)| Some((Sphere { centre: (*origin)?, radius_m: 0.3 }, color(submap))));
    let links = mapper.links().filter_map(|[first, second]| Some([origins[first]?, origins[second]?]));
    vec![
        Event::Spheres {
            name: "spheres",
            balls: contents.spheres().zip(contents.submaps_of_spheres().map(color)).collect(),
            lines: Vec::new(),
        },
        Event::Spheres { name: "submaps", balls: markers.collect(), lines: links.collect() },
        points("obstacles", [220; 3], 0.04, contents.obstacles().collect()),
        points("frontiers", [190, 60, 220], 0.1, contents.frontiers().map(|frontier| frontier.position).collect()),
        line("path", [255, 40, 40], contents.trail().map(|(place, _)| place).collect()),
    ]
}
