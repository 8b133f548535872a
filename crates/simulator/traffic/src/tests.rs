use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use super::frame::{self, ALONE, Frame, Kind, LAST};
use super::*;

const IN: usize = 0;
const OUT: usize = 1;

struct Rig {
    hub: Hub,
    generator: UnixStream,
    folder: tempfile::TempDir,
}

impl Rig {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let ports =
            [("in", true), ("out", false)].map(|(name, inbound)| Port { name: name.into(), inbound, width_bytes: 4 });
        let socket = folder.path().join("a.sock");
        let hub = Hub::listen(&socket, "/home".as_ref(), ports.into(), Box::new(|_| {})).unwrap();
        assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        let mut rig = Self { hub, generator: UnixStream::connect(socket).unwrap(), folder };
        assert_eq!(rig.receive().payload, b"espalier-traffic 1\0/home\0in 4 free in\0out 4 free out");
        for (kind, port) in [(Kind::Open, IN), (Kind::Open, OUT), (Kind::Claim, IN), (Kind::Claim, OUT)] {
            rig.send(kind, 0, port, 0, &[]);
        }
        rig
    }

    fn send(&mut self, kind: Kind, flags: u8, port: usize, number: u64, payload: &[u8]) {
        let mut bytes = Vec::new();
        frame::encode(&mut bytes, kind, flags, port, number, &[payload]);
        self.generator.write_all(&bytes).unwrap();
    }

    fn receive(&mut self) -> Frame {
        Frame::read(&mut self.generator).unwrap()
    }

    fn next(&mut self) -> espalier_support::Result<Option<Transfer>> {
        loop {
            let beat = self.hub.next(IN)?;
            if beat.is_some() || self.hub.has_ended(IN) || !self.hub.await_input(&[IN], Patience::BeforeGivingUp)? {
                return Ok(beat);
            }
        }
    }
}

#[test]
fn beats_span_messages_and_tlast_may_cut_one_short() {
    let mut rig = Rig::new();
    rig.send(Kind::Data, 0, IN, 0, &[1, 2, 3]);
    rig.send(Kind::Data, LAST, IN, 900, &[4, 5, 6]);
    rig.send(Kind::Close, 0, IN, 0, &[]);
    assert_eq!(rig.next(), Ok(Some(Transfer::new(&[1, 2, 3, 4], false, 900))));
    assert_eq!(rig.next(), Ok(Some(Transfer::new(&[5, 6], true, 900))));
    assert_eq!(rig.next(), Ok(None));
}

#[test]
fn a_generator_that_waits_for_more_than_it_caused_is_known_to_be_stuck() {
    let mut rig = Rig::new();
    rig.hub.put(OUT, &Transfer::new(&[9; 4], true, 77)).unwrap();
    rig.send(Kind::Wait, ALONE, OUT, 8, &[0; 16]);
    assert_eq!(rig.next(), Ok(None));
    assert_eq!(rig.hub.waits(), ["the generator of out waits for 8 bytes in all, and got 4"]);
    rig.hub.end(Some("starved"));
    let data = rig.receive();
    assert_eq!((data.flags, data.number, &data.payload[..]), (LAST, 4, &[9, 9, 9, 9, 77, 0, 0, 0, 0, 0, 0, 0][..]));
    assert_eq!(rig.receive().payload, b"starved");
    drop(rig.hub);
    assert_eq!(rig.folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_broken_generator_ends_the_run_with_the_cause() {
    type Misdeed = fn(&mut Rig);
    let cases: [(Misdeed, &str); 6] = [
        (|rig| rig.generator.shutdown(std::net::Shutdown::Both).unwrap(), "the generator of in, out died"),
        (|rig| rig.generator.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap(), "unknown kind 71"),
        (|rig| rig.generator.write_all(&[&[4, 0, 0, 0][..], &[255; 12]].concat()).unwrap(), "4294967295 bytes"),
        (|rig| rig.send(Kind::Data, 0, OUT, 0, &[0; 4]), "a Data message that port out cannot take"),
        (|rig| rig.send(Kind::Data, 0, 7, 0, &[0; 4]), "port number 7 of 2"),
        (
            |rig| {
                rig.send(Kind::Data, 0, IN, 0, &[0; 3]);
                rig.send(Kind::Close, 0, IN, 0, &[]);
            },
            "last 3 bytes fill no beat of 4",
        ),
    ];
    for (misdeed, cause) in cases {
        let mut rig = Rig::new();
        misdeed(&mut rig);
        let error = rig.next().and_then(|_| rig.hub.next(IN)).unwrap_err();
        assert!(error.message.contains(cause), "{error}");
    }
}
