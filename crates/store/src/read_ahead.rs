//! Lets a second core share in reading a million users.

use std::{io, mem, panic, sync::mpsc, thread};

/// Items pass from one thread to the other in parcels of this many, of which few wait.
const PARCEL: usize = 512;
const MAX_PARCELS: usize = 16;

/// Runs `read` on a thread of its own, and hands `take` in order what that yields. Fails only if
/// there is no thread to be had.
pub fn read_ahead<T: Send, R: Send>(
    read: impl FnOnce(&mut dyn FnMut(T)) -> R + Send,
    take: impl FnMut(T),
) -> io::Result<R> {
    let (sender, parcels) = mpsc::sync_channel(MAX_PARCELS);
    let pack = move || {
        let mut parcel = Vec::new();
        let result = read(&mut |item| {
            parcel.push(item);
            if parcel.len() == PARCEL {
                drop(sender.send(mem::replace(&mut parcel, Vec::with_capacity(PARCEL))));
            }
        });
        drop(sender.send(parcel));
        result
    };
    thread::scope(|scope| {
        let reader = thread::Builder::new().name("read-ahead".into()).spawn_scoped(scope, pack)?;
        parcels.into_iter().flatten().for_each(take);
        Ok(reader.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_comes_once_and_in_order_however_many_there_are() {
        for count in [0, 1, PARCEL, PARCEL * (MAX_PARCELS + 2) + 1] {
            let mut taken = Vec::new();
            let read = |each: &mut dyn FnMut(usize)| (0..count).map(each).count();
            assert_eq!(read_ahead(read, |item| taken.push(item)).unwrap(), count);
            assert_eq!(taken, Vec::from_iter(0..count));
        }
    }
}
