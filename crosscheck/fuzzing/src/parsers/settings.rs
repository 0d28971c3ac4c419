//! Text in any encoding, configs and their overrides.

use noctule_configs::{builtin, decode_text};
use noctule_mapping::MapConfig;

use crate::Other;

pub const CASES: &[Other] = &[
    Other {
        name: "text",
        seeds: |_| Ok(vec![b"\xEF\xBB\xBFa\r\nb\x1A".into(), b"\xFF\xFEa\0\r\0".into(), b"\0a\xD8\x3D\xDE\x00".into()]),
        read: |_, input| {
            assert!(!decode_text(input)?.contains(['\r', '\0']));
            Ok(())
        },
    },
    Other {
        name: "config",
        seeds: |_| {
            let child = "inherits = 'map'\nKIND = 'Tsdf'\ndrop = ['car']\ngraph = { layers = ['rooms'] }";
            Ok(vec![builtin("map")?.text.into(), child.into()])
        },
        read: |folder, input| {
            let path = folder.join("map.toml");
            std::fs::write(&path, input)?;
            let config = MapConfig::load(path.to_str(), &[])?;
            assert_eq!(config.changed(None, &[]).unwrap(), config);
            Ok(())
        },
    },
    Other {
        name: "overrides",
        seeds: |_| Ok(vec!["kind=TSDF\ntop_down.obstacles_m = [0.5, 2]\ngraph.roles={wall=['a']}".into()]),
        read: |_, input| {
            MapConfig::load(None, &Vec::from_iter(str::from_utf8(input)?.lines().map(String::from))).map(drop)
        },
    },
];
