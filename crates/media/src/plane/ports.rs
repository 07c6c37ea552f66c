//! The port range, and which addresses media may go to.

use std::{
    collections::VecDeque,
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    ops::RangeInclusive,
};

use crate::{GroupKey, Local, Refusal};

/// RTP, RTCP, floor control, and one unused to keep the next RTP port even.
const BLOCK: usize = 4;
const USED: usize = 3;

/// Where the media plane is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Addresses {
    /// The address that sockets are bound to.
    pub bind: IpAddr,
    /// The address written in SDP.
    pub advertised: IpAddr,
    /// The UDP ports for voice; a group takes a block of four.
    pub ports: RangeInclusive<u16>,
    /// The TCP port written in the SDP of data sessions.
    pub msrp_port: u16,
    /// Whether it must be that port. If not, any free one stands in for it when it is taken.
    pub msrp_port_is_fixed: bool,
    /// The port for MSRP over TLS. Without one it is 2856, or any free one when that is taken.
    pub msrp_tls_port: Option<u16>,
}

impl Addresses {
    /// Binds and advertises `address`, with the default ports.
    pub fn new(address: IpAddr) -> Self {
        Self {
            bind: address,
            advertised: address,
            ports: 20000..=29999,
            msrp_port: 2855,
            msrp_port_is_fixed: false,
            msrp_tls_port: None,
        }
    }

    /// Whether the advertised address is one host, with the IP version of the bound one.
    pub fn can_advertise(&self) -> bool {
        is_unicast(self.advertised) && self.advertised.is_ipv4() == self.bind.is_ipv4()
    }

    /// The first port of every block: one for each call that the range can hold.
    pub fn rtp_ports(&self) -> impl Iterator<Item = u16> {
        let first = usize::from(*self.ports.start()).max(1).next_multiple_of(2);
        let last = usize::from(*self.ports.end()).saturating_sub(USED - 1);
        (first..=last).step_by(BLOCK).filter_map(|port| port.try_into().ok())
    }
}

/// Opens and closes sockets for the [`Plane`](crate::Plane).
pub trait Sockets {
    /// Binds the RTP, RTCP and floor control ports of `local`: all or none.
    ///
    /// After [`io::ErrorKind::AddrInUse`] the plane tries other ports.
    fn bind(&mut self, local: Local) -> io::Result<()>;

    /// Closes them.
    fn unbind(&mut self, local: Local);
}

/// For a plane on a simulated network, where every port of the range can be had.
#[derive(Clone, Copy, Debug)]
pub struct NoSockets;

impl Sockets for NoSockets {
    fn bind(&mut self, _: Local) -> io::Result<()> {
        Ok(())
    }

    fn unbind(&mut self, _: Local) {}
}

#[derive(Debug)]
pub(crate) struct Ports {
    bind: IpAddr,
    advertised: IpAddr,
    first: usize,
    /// The group that has each block.
    owners: Vec<Option<GroupKey>>,
    /// RTP ports, longest unused first, so that stragglers of one call do not reach the next.
    free: VecDeque<u16>,
}

impl Ports {
    pub(super) fn new(addresses: &Addresses) -> Self {
        let free: VecDeque<u16> = addresses.rtp_ports().collect();
        let first = free.front().map_or(0, |&port| port.into());
        let (bind, advertised) = (addresses.bind, addresses.advertised);
        Self { bind, advertised, first, owners: vec![None; free.len()], free }
    }

    pub(super) fn skip(&mut self, blocks: u64) {
        let blocks = blocks.checked_rem(self.free.len() as u64).unwrap_or(0);
        self.free.rotate_left(blocks as usize);
    }

    pub(super) fn take(
        &mut self,
        group: GroupKey,
        sockets: &mut impl Sockets,
    ) -> Result<Local, Refusal> {
        for _ in 0..self.free.len() {
            let local = Local::new(self.advertised, self.free[0]);
            match sockets.bind(local) {
                Ok(()) => {
                    self.free.pop_front();
                    self.set_owner(local.port, Some(group));
                    return Ok(local);
                }
                Err(error) => {
                    self.free.rotate_left(1);
                    if error.kind() != io::ErrorKind::AddrInUse {
                        tracing::warn!(port = local.port, %error, "cannot open a media socket");
                        return Err(Refusal::Socket(error.kind()));
                    }
                }
            }
        }
        Err(Refusal::NoPorts)
    }

    pub(super) fn give_back(&mut self, local: Local, sockets: &mut impl Sockets) {
        sockets.unbind(local);
        self.set_owner(local.port, None);
        self.free.push_back(local.port);
    }

    /// The group that has bound `port`.
    pub(super) fn owner(&self, port: u16) -> Option<GroupKey> {
        let offset = usize::from(port).checked_sub(self.first)?;
        self.owners.get(offset / BLOCK).copied()?.filter(|_| offset % BLOCK < USED)
    }

    /// Whether `to` is one host that our sockets can reach, and none of those sockets.
    ///
    /// Only ports that we hold count as ours: the rest of the range may be another program's.
    pub(crate) fn may_send_to(&self, to: SocketAddr) -> bool {
        let ip = to.ip();
        let our_host = ip == self.bind
            || ip == self.advertised
            || (self.bind.is_unspecified() && ip.is_loopback());
        let reachable = is_unicast(ip) && ip.is_ipv4() == self.bind.is_ipv4() && to.port() != 0;
        reachable && !(our_host && self.owner(to.port()).is_some())
    }

    fn set_owner(&mut self, port: u16, owner: Option<GroupKey>) {
        self.owners[(usize::from(port) - self.first) / BLOCK] = owner;
    }
}

pub(crate) fn is_unicast(ip: IpAddr) -> bool {
    !ip.is_unspecified() && !ip.is_multicast() && ip != Ipv4Addr::BROADCAST
}
