//! RINEX files, whole and damaged.

use std::path::Path;

use noctule_data::{read_ephemerides, read_epochs};
use noctule_geometry::gnss::{Epoch, Satellite, Signal, System};

use super::real_data;

fn labelled(lines: &[(&str, &str)]) -> String {
    lines.iter().map(|(content, label)| format!("{content:60}{label}\n")).collect()
}

/// Thirteen satellites and six types, so that both run on to a second line; then an event that changes the types.
fn version_2() -> String {
    let header = [
        ("     2.11           OBSERVATION DATA    M (MIXED)", "RINEX VERSION / TYPE"),
        ("     6    L1    P1    L2    P2    D1    C1", "# / TYPES OF OBSERV"),
        ("", "END OF HEADER"),
    ];
    let mut text = labelled(&header) + " 21  3 19 12  0  0.0000000  0 13R01R02R03R04R05R06R07R08R09R10R11  7\n";
    text += &format!("{:32}E09\n{}", "", "\n".repeat(22));
    text += &format!("{:16}{:14.3}\n\n", "", 21e6);
    text += &format!("{:16}{:14.3}{:34}{:14.3} 7\n{:14.3}\n", "", 1.0, "", -12.5, 25e6);
    text += &format!("{:28}4  1\n{}", "", labelled(&[("     1    C1", "# / TYPES OF OBSERV")]));
    text + &format!(" 21  3 19 12  0  1.0000000  0  1G07\n{:14.3}\n", 21.1e6)
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<Epoch>, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    read_epochs(file.path()).map_err(|error| format!("{error:#}"))
}

#[test]
fn continued_lines_other_systems_and_events_are_followed() {
    let (epochs, gps) = (read(version_2()).unwrap(), Satellite(System::Gps, 7));
    assert_eq!(
        epochs[0].signals,
        [Signal::new(gps, 21e6, None), Signal::new(Satellite(System::Galileo, 9), 25e6, Some(-12.5))]
    );
    assert_eq!(
        epochs[1],
        Epoch { gps_time_s: epochs[0].gps_time_s + 1.0, signals: vec![Signal::new(gps, 21.1e6, None)] }
    );
    let windows = format!("\u{feff}{}\r\n", version_2().to_lowercase().replace('\n', "\r\n"));
    assert_eq!(read(Vec::from_iter(windows.encode_utf16().flat_map(u16::to_le_bytes))).unwrap(), epochs);
    assert_eq!(
        read(
            version_2()
                .replace("MIXED", "MIX\0D")
                .bytes()
                .map(|byte| if byte == 0 { 0xC9 } else { byte })
                .collect::<Vec<_>>()
        )
        .unwrap(),
        epochs
    );
}

#[test]
fn each_fault_is_named() {
    let whole = version_2();
    for (text, complaint) in [
        (whole.replace("21100000.000", "211000"), "line 35: `211000` is not a number that fills"),
        (whole.replace("21000000.000", "21000000,000"), "line 28: `21000000,000`"),
        (whole.replace("3 19 12  0  1.", "3 19 11  0  1."), "line 34: the epoch is earlier"),
        (whole.replace("3 19 12  0  1.", "3 39 12  0  1."), "is not a date"),
        (whole.replace("  1G07", "  3G07G08G09"), "line 34: the file ends within this epoch"),
        (whole.replace("E09", "X09"), "line 5: `X09` is not a satellite"),
        (whole.replace("2.11", "4.00"), "it is RINEX 4.00"),
        (whole.replace("END OF", "AND OF"), "no `END OF HEADER`"),
        ("time,latitude".to_owned(), "this is not RINEX"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.contains(complaint), "{error}");
    }
    assert!(read([0x1f, 0x8b, 8, 0]).unwrap_err().contains("unpack it"));
}

/// Neighbouring ephemerides are fitted apart, so they agree only if every value is in its place.
/// A fresh upload moves one by metres.
#[test]
fn real_ephemerides_agree_where_they_meet() {
    let Some(folder) = real_data("gnss") else { return };
    for (observations, navigation, count) in
        [("rinex2/07590920.05o", "rinex2/07590920.05n", 120), ("rinex3/3034078M1.21O", "rinex3/SEPT078M.21P", 60)]
    {
        assert_eq!(read_epochs(&folder.join(observations)).unwrap().len(), count);
        let all = read_ephemerides(&[folder.join(navigation)]).unwrap();
        let healthy = Vec::from_iter(all.iter().filter(|ephemeris| ephemeris.is_healthy));
        let neighbours = healthy.windows(2).filter(|pair| {
            pair[0].satellite == pair[1].satellite && pair[1].orbit_time_s - pair[0].orbit_time_s <= 7200.0
        });
        let mut gaps_m = Vec::from_iter(neighbours.map(|pair| {
            let [a, b] = [0, 1].map(|side| pair[side].state(pair[0].orbit_time_s.midpoint(pair[1].orbit_time_s), 0.0));
            (a.0 - b.0).norm() + (a.1 - b.1).abs() * 3e8
        }));
        gaps_m.sort_by(f64::total_cmp);
        assert!(all.ionosphere.is_some() && gaps_m.len() > 50 && gaps_m[gaps_m.len() * 3 / 4] < 1.5, "{gaps_m:?}");
    }
    assert!(read_ephemerides(&[Path::new(&folder).join("rinex2/07590920.05o")]).is_err());
}
