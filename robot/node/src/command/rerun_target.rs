//! The `--rerun` flag.

use std::path::{Path, PathBuf};

use anyhow::Result;
use noctule_logging::Logger;

#[derive(Clone, Debug, Default, clap::Args)]
pub struct RerunTarget {
    /// Log to a FILE.rrd, or to a live viewer's URL such as rerun+http://127.0.0.1:9876/proxy
    #[arg(long, value_name = "FILE|URL", value_parser = parse)]
    rerun: Option<Destination>,
}

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "rerun"), expect(dead_code))]
enum Destination {
    File(PathBuf),
    Viewer(String),
}

fn parse(text: &str) -> Result<Destination, String> {
    if cfg!(not(feature = "rerun")) {
        Err("this program was built without Rerun; install it with --features rerun".to_owned())
    } else if text.contains("://") {
        Ok(Destination::Viewer(text.to_owned()))
    } else if noctule_configs::has_extension(Path::new(text), "rrd") {
        Ok(Destination::File(text.into()))
    } else {
        Err("give a file that ends in .rrd, or a URL such as rerun+http://127.0.0.1:9876/proxy".to_owned())
    }
}

impl RerunTarget {
    pub fn is_set(&self) -> bool {
        self.rerun.is_some()
    }

    /// No logger if the flag was not given, else one.
    pub fn open(&self) -> Result<Vec<Box<dyn Logger>>> {
        Ok(match &self.rerun {
            #[cfg(feature = "rerun")]
            Some(Destination::File(path)) => vec![Box::new(noctule_logging::Recording::create(path, None)?)],
            #[cfg(feature = "rerun")]
            Some(Destination::Viewer(url)) => vec![Box::new(noctule_logging::Viewer::connect(url)?)],
            _ => Vec::new(),
        })
    }
}
