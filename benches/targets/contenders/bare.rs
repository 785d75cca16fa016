//! The baselines: the least that a program can do for the same datagrams. They share no code with the server.

use std::io::{BufRead, BufReader, IoSlice, Write};
use std::net::{SocketAddr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{Command, Stdio};

use anyhow::Context;
use mcptt_load::{Radios, ServerAddresses};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, sendmmsg};

use super::LOOPBACK;
use crate::machine::{Machine, Process};

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub(crate) enum Program {
    /// A socket per call: `epoll_wait`, `recv`, and one `sendmmsg`.
    Relay,
    /// A blocking `recvfrom`, and `sendto`.
    Echo,
}

impl Program {
    /// Reads the listeners of each call from standard input, and prints the address of each call's socket.
    pub(crate) fn serve(self) -> anyhow::Result<()> {
        let calls: Vec<Vec<SocketAddrV4>> = serde_json::from_reader(std::io::stdin())?;
        let sockets = calls.iter().map(|_| UdpSocket::bind((LOOPBACK, 0))).collect::<Result<Vec<_>, _>>()?;
        println!(
            "{}",
            serde_json::to_string(
                &sockets.iter().map(UdpSocket::local_addr).collect::<Result<Vec<_>, _>>()?
            )?
        );
        match self {
            Self::Relay => relay(&sockets, &calls),
            Self::Echo => echo(sockets.first().context("no socket")?),
        }
    }
}

fn relay(sockets: &[UdpSocket], calls: &[Vec<SocketAddrV4>]) -> anyhow::Result<()> {
    let epoll = Epoll::new(EpollCreateFlags::empty())?;
    for (call, socket) in (0..).zip(sockets) {
        epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, call))?;
    }
    let addresses = |call: &Vec<SocketAddrV4>| call.iter().map(|to| Some(SockaddrIn::from(*to))).collect();
    let calls: Vec<Vec<_>> = calls.iter().map(addresses).collect();
    let mut headers = MultiHeaders::preallocate(calls.iter().map(Vec::len).max().unwrap_or(0), None);
    let (mut events, mut buffer) = ([EpollEvent::empty(); 64], [0; 2048]);
    loop {
        let ready = epoll.wait(&mut events, EpollTimeout::NONE)?;
        for event in &events[..ready] {
            let call = usize::try_from(event.data())?;
            let length = sockets[call].recv(&mut buffer)?;
            let packet = [IoSlice::new(&buffer[..length])];
            sendmmsg(
                sockets[call].as_raw_fd(),
                &mut headers,
                std::iter::repeat(&packet),
                &calls[call],
                [],
                MsgFlags::empty(),
            )?;
        }
    }
}

fn echo(socket: &UdpSocket) -> anyhow::Result<()> {
    let mut buffer = [0; 2048];
    loop {
        let (length, source) = socket.recv_from(&mut buffer)?;
        socket.send_to(&buffer[..length], source)?;
    }
}

/// Starts a baseline program, and returns its address for each call.
fn start(
    machine: &Machine,
    program: &str,
    calls: &[Vec<SocketAddr>],
) -> anyhow::Result<(Process, Vec<SocketAddr>)> {
    let mut command = Command::new(std::env::current_exe()?);
    let mut process =
        machine.start(command.args(["--serve", program]).stdin(Stdio::piped()).stdout(Stdio::piped()))?;
    process.0.stdin.take().context("no pipe")?.write_all(&serde_json::to_vec(calls)?)?;
    let line = BufReader::new(process.0.stdout.take().context("no pipe")?).lines().next();
    Ok((process, serde_json::from_str(&line.context("it has not started")??)?))
}

pub(super) fn start_relay(machine: &Machine, radios: &mut Radios, calls: usize) -> anyhow::Result<Process> {
    let listeners = (0..calls)
        .map(|call| Ok(radios.addresses(call)?.split_off(1)))
        .collect::<anyhow::Result<Vec<_>>>()?;
    let (process, addresses) = start(machine, "relay", &listeners)?;
    for (call, (media, listeners)) in addresses.into_iter().zip(listeners).enumerate() {
        radios.set_server_addresses(call, vec![ServerAddresses { floor: None, media }; 1 + listeners.len()]);
    }
    Ok(process)
}

pub(crate) fn start_echo(machine: &Machine) -> anyhow::Result<(Process, SocketAddr)> {
    let (process, addresses) = start(machine, "echo", &[Vec::new()])?;
    Ok((process, *addresses.first().context("no address")?))
}
