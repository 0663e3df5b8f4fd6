//! A small Modbus client, and what the tests share.

use std::time::Duration;

use bessgate_sim::{Endpoint, Framing, Port, Rule, Simulator, Write};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// Moves paused time on.
pub async fn pass(milliseconds: u64) {
    tokio::time::sleep(ms(milliseconds)).await;
}

/// The rules broken since the last call.
pub fn broken(simulator: &Simulator) -> Vec<Rule> {
    let rules = simulator.breaches().iter().map(|breach| breach.rule).collect();
    simulator.clear_breaches();
    rules
}

pub fn with_crc(bytes: &[u8]) -> Vec<u8> {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(bytes);
    [bytes, &crc.to_le_bytes()].concat()
}

pub fn negative(value: i16) -> u16 {
    (-value).cast_unsigned()
}

pub struct Client<S = DuplexStream> {
    pub stream: S,
    unit_id: u8,
    /// Waited before each request.
    pub gap_ms: u64,
}

impl Client {
    pub fn tcp(simulator: &Simulator, port: Port, gap_ms: u64) -> Self {
        let stream = Endpoint::new(Framing::Tcp, port, std::slice::from_ref(simulator)).connect();
        Self { gap_ms, ..Self::over(stream, simulator.unit_id()) }
    }

    pub fn rtu(units: &[Simulator]) -> Self {
        Self::over(Endpoint::rtu(units).connect(), 0)
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Client<S> {
    pub fn over(stream: S, unit_id: u8) -> Self {
        Self { stream, unit_id, gap_ms: 0 }
    }

    pub async fn send(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).await.unwrap();
    }

    /// All that arrives within this long.
    pub async fn listen(&mut self, milliseconds: u64) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = tokio::time::timeout(ms(milliseconds), self.stream.read_to_end(&mut bytes)).await;
        bytes
    }

    pub async fn raw(&mut self, bytes: &[u8]) -> Vec<u8> {
        self.send(bytes).await;
        self.listen(1).await
    }

    pub async fn is_closed(&mut self) -> bool {
        matches!(tokio::time::timeout(ms(30_000), self.stream.read(&mut [0])).await, Ok(Ok(0) | Err(_)))
    }

    /// One Modbus TCP exchange: the reply's data, or its exception code.
    pub async fn call(&mut self, pdu: &[u8]) -> Result<Vec<u8>, u8> {
        if self.gap_ms > 0 {
            pass(self.gap_ms).await;
        }
        self.send(&[&[0, 7, 0, 0, 0, pdu.len() as u8 + 1, self.unit_id], pdu].concat()).await;
        let mut header = [0; 8];
        let read = tokio::time::timeout(ms(30_000), self.stream.read_exact(&mut header));
        read.await.expect("no reply").unwrap();
        let mut data = vec![0; usize::from(header[5]) - 2];
        self.stream.read_exact(&mut data).await.unwrap();
        if header[7] == pdu[0] { Ok(data) } else { Err(data[0]) }
    }

    pub async fn read(&mut self, function: u8, address: u16, count: u16) -> Result<Vec<u16>, u8> {
        let data = self.call(&[&[function][..], &address.to_be_bytes(), &count.to_be_bytes()].concat()).await?;
        assert_eq!(usize::from(data[0]), data.len() - 1);
        Ok(data[1..].chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect())
    }

    pub async fn word(&mut self, function: u8, address: u16) -> u16 {
        self.read(function, address, 1).await.unwrap()[0]
    }

    pub async fn try_write(&mut self, write: Write) -> Result<(), u8> {
        let mut pdu = [&[write.function][..], &write.address.to_be_bytes()].concat();
        let count = write.values.len() as u8;
        match write.function {
            5 => pdu.extend([0xFF * write.values[0] as u8, 0]),
            6 => pdu.extend(write.values[0].to_be_bytes()),
            _ => pdu.extend(
                [0, count, count * 2].into_iter().chain(write.values.iter().flat_map(|value| value.to_be_bytes())),
            ),
        }
        assert_eq!(self.call(&pdu).await?, pdu[1..5]);
        Ok(())
    }

    pub async fn set(&mut self, address: u16, value: u16) {
        self.try_write(Write::register(address, value)).await.unwrap();
    }

    pub async fn set_all(&mut self, address: u16, values: &[u16]) {
        self.try_write(Write::registers(address, values)).await.unwrap();
    }
}
