//! What Linux tells about this process and its CPU.

/// The most memory that this process has held so far, in MB; `None` on other systems.
pub fn peak_mb() -> Option<f64> {
    Some(status_value("/proc/self/status", "VmHWM")?.strip_suffix(" kB")?.parse::<f64>().ok()? * 1024.0 / 1e6)
}

pub fn cpu_name() -> String {
    status_value("/proc/cpuinfo", "model name").unwrap_or(std::env::consts::ARCH.to_owned())
}

fn status_value(file: &str, key: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines()
        .filter_map(|line| line.split_once(':'))
        .find(|(name, _)| name.trim() == key)
        .map(|(_, value)| value.trim().to_owned())
}
