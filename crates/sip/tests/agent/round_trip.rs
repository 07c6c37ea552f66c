//! A seeded property: what one agent writes, another reads.

use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use crate::harness::*;

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_request_reads_back_and_so_does_its_copy(
        uri in "sip:[a-z0-9.;?=+]{1,12}@127\\.0\\.0\\.2(:[1-9][0-9]{0,3})?(;[a-h]{1,5}(=[a-z0-9]{1,5})?){0,2}",
        headers in vec(("X-[A-Za-z0-9.!%*_+`'~-]{1,12}", "[!-~é]([ -~é]{0,30}[!-~é])?"), 0..5),
        parts in vec(("application/[a-z.+]{1,12}", prop_oneof![vec(any::<u8>(), 1..200), Just(b"\r\n--muster\r\n".to_vec())]), 0..4),
    ) {
        let content = headers.iter().fold(Content::default(), |it, (name, value)| it.header(name, value));
        let parts = Vec::from_iter(parts.iter().map(|(kind, body)| (kind.as_str(), &body[..])));
        let (mut lab, target) = (Lab::new(Transport::Udp), target(&uri));
        lab.agent.request(lab.now, Method::MESSAGE, &outgoing(&target, content.parts(&parts)));
        let mut bytes = lab.agent.poll_transmit().unwrap().bytes;

        for _ in 0..2 {
            let Ok(muster_sip::Message::Request(request)) = muster_sip::Message::parse(bytes) else { panic!() };
            prop_assert_eq!((request.method(), request.uri()), (Method::MESSAGE, &target.uri));
            for (name, value) in &headers {
                prop_assert!(request.all(name).any(|found| found == value));
            }
            let read = request.parts().unwrap();
            prop_assert_eq!(&Vec::from_iter(read.iter().map(|it| (&*it.media_type, &it.body[..]))), &parts);
            bytes = request.to_bytes().into();
        }
    }
}
