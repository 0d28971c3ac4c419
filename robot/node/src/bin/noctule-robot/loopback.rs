//! Keeps DDS off the network. RustDDS binds its sockets to all interfaces, whichever it is told to announce.

use anyhow::Result;

const CURE: &str = "or set ros.network = \"all\" to allow the network";

/// Ties each of this process's wildcard UDP sockets to the loopback device, for sending and for receiving.
///
/// Call it before any socket is opened that may leave the machine, and while no thread closes one.
#[cfg(target_os = "linux")]
pub fn confine_sockets() -> Result<()> {
    use std::os::fd::BorrowedFd;

    use anyhow::Context;
    use socket2::{SockRef, Type};

    let entries = std::fs::read_dir("/proc/self/fd")
        .with_context(|| format!("cannot list this process's sockets; mount /proc, {CURE}"))?;
    let is_socket = |entry: &std::fs::DirEntry| {
        entry.path().read_link().is_ok_and(|target| target.to_string_lossy().starts_with("socket:"))
    };
    for number in entries.flatten().filter(is_socket).filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
        // SAFETY: the number was open just now, and the only UDP sockets so far are those of the participant, which
        // outlives this call. On anything else, the questions below fail or say that it is not ours.
        #[allow(unsafe_code)]
        let descriptor = unsafe { BorrowedFd::borrow_raw(number) };
        let socket = SockRef::from(&descriptor);
        let is_wildcard = socket
            .local_addr()
            .ok()
            .and_then(|address| address.as_socket())
            .is_some_and(|address| address.ip().is_unspecified());
        if is_wildcard && socket.r#type().is_ok_and(|kind| kind == Type::DGRAM) && socket.device()?.is_none() {
            socket.bind_device(Some(b"lo")).with_context(|| {
                format!("cannot keep ROS 2 on loopback; that takes Linux 5.7 or CAP_NET_RAW, {CURE}")
            })?;
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub fn confine_sockets() -> Result<()> {
    anyhow::bail!("only Linux can keep ROS 2 on loopback; run it there, {CURE}")
}
