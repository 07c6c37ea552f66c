//! The one task of the data thread. It may block on the disk, since nothing else runs there.

use std::{collections::VecDeque, pin::pin, time::Instant};

use muster_media::{Command, DataPlane, Event};
use tokio::{sync::mpsc, time::sleep_until};

use crate::{msrp::Streams, tls::Tls};

/// `tls` comes with the port that takes it.
pub(super) async fn run(
    mut plane: DataPlane,
    mut streams: Streams,
    tls: Option<(Tls, u16)>,
    mut commands: mpsc::Receiver<Command>,
    events: mpsc::Sender<Event>,
) {
    // Transfers go on while session control has no room for their news. A leg has at most one.
    let mut news = VecDeque::new();
    let mut timer = pin!(sleep_until(Instant::now().into()));
    let mut certificate = None;
    loop {
        let now = Instant::now();
        if let Some((tls, port)) = &tls {
            certificate = tls.fingerprint();
            certificate.inspect(|&certificate| plane.listen_for_tls(*port, certificate));
        }
        news.extend(std::iter::from_fn(|| plane.poll_event(now)));
        streams.apply(plane.endpoint());
        let deadline = plane.next_deadline();
        if let Some(deadline) = deadline.filter(|&deadline| timer.deadline() != deadline.into()) {
            timer.as_mut().reset(deadline.into());
        }
        tokio::select! {
            command = commands.recv() => match command {
                Some(command) => plane.handle_command(Instant::now(), command),
                None => break,
            },
            permit = events.reserve(), if !news.is_empty() => {
                if let (Some(event), Ok(permit)) = (news.pop_front(), permit) {
                    permit.send(event);
                }
            }
            () = &mut timer, if deadline.is_some() => plane.handle_timeout(Instant::now()),
            Some(_) = async { tls.as_ref()?.0.renewed(certificate?).await } => {}
            ready = streams.ready() => streams.serve(ready, plane.endpoint()),
        }
    }
}
