//! Requests to a unit id other than the device's own.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};

use super::device;
use crate::config::Endpoint;
use crate::link::wire::{Attempt, Wire};
use crate::link::{Connector, Stream, rtu};
use crate::model::modbus::{Port, Read, Reply, Request, Space, Write};

struct OneStream(Mutex<Option<DuplexStream>>);

impl Connector for OneStream {
    fn open<'a>(&'a self, _: &'a Endpoint, _: Port, _: Duration) -> BoxFuture<'a, Result<Box<dyn Stream>, String>> {
        Box::pin(async { Ok(Box::new(self.0.lock().unwrap().take().unwrap()) as Box<dyn Stream>) })
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_goes_to_the_unit_that_it_names() {
    let read = Request::Read(Read::new(Space::Holding, 2, 1).at_unit(Some(100)));
    let write = Request::Write(Write::Register { address: 2, value: 7 }.at_unit(Some(100)));
    let exchanges = [
        (read, &[3, 0, 2, 0, 1], &[3, 2, 0, 7][..], Reply::Words(vec![7])),
        (write, &[6, 0, 2, 0, 7], &[6, 0, 2, 0, 7], Reply::Written),
    ];
    for (request, asked, answer, expected) in exchanges {
        for key in ["tcp", "rtu_over_tcp"] {
            let frame = |pdu: &[u8]| match key {
                "tcp" => [&[0, 1, 0, 0, 0, pdu.len() as u8 + 1, 100], pdu].concat(),
                _ => rtu::frame(100, pdu),
            };
            let (device, (near, mut far)) = (device(&format!("{key}: '127.0.0.1:502'")), duplex(64));
            let mut wire = Wire::new(device.endpoint.clone(), Arc::new(OneStream(Mutex::new(Some(near)))));
            wire.attempt(&device, &request, device.timeout).await;
            let unit = async {
                let mut sent = Vec::new();
                far.read_buf(&mut sent).await.unwrap();
                assert_eq!(sent, frame(asked));
                far.write_all(&frame(answer)).await.unwrap();
            };
            let (attempt, ()) = tokio::join!(wire.attempt(&device, &request, device.timeout), unit);
            assert!(matches!(attempt, Attempt::Answered(reply) if reply == expected), "{key}: {request}");
        }
    }
}
