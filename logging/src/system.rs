//! What Linux tells about this process's memory, and about the CPU.

/// What it holds now, in MB; `None` on other systems.
pub fn memory_mb() -> Option<f64> {
    status_mb("VmRSS:")
}

/// The most memory that this process has held so far, in MB; `None` on systems other than Linux.
pub fn peak_memory_mb() -> Option<f64> {
    status_mb("VmHWM:")
}

fn status_mb(key: &str) -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes: f64 =
        status.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024.0 / 1e6)
}

/// The model, or else the architecture.
pub fn cpu_name() -> String {
    let text = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let name = text.lines().filter_map(|line| line.split_once(':')).find(|(key, _)| key.trim() == "model name");
    name.map_or(std::env::consts::ARCH, |(_, name)| name.trim()).to_owned()
}
