//! Answers one request.

use std::{net::SocketAddr, sync::Mutex};

use scanloop_base::{clock::monotonic, failure::Failure, runner::lock};
use scanloop_engine::controller::Handle;
use tokio_modbus::{
    ExceptionCode::{self, *},
    Request,
    bytes::Bytes,
};

use super::map::RegisterMap;
use crate::{shared_view::SharedView, write_limit::WriteLimit};

/// Modbus Application Protocol V1.1b3, 6.3 and 6.12.
const MOST_READ: u16 = 125;
const MOST_WRITTEN: u8 = 123;

pub(super) struct Service {
    pub view: SharedView,
    /// The last register that was found without its point, so that it is logged once.
    pub missing: Mutex<Option<String>>,
    pub handle: Handle,
    pub limit: Mutex<WriteLimit>,
}

impl Service {
    /// The reply's data, after its function code.
    pub(super) async fn answer(
        &self,
        pdu: &[u8],
        peer: SocketAddr,
    ) -> Result<Vec<u8>, ExceptionCode> {
        match decode(pdu)? {
            Request::ReadHoldingRegisters(address, count @ 1..=MOST_READ)
            | Request::ReadInputRegisters(address, count @ 1..=MOST_READ) => {
                let words = self.read(address, count)?;
                let bytes = words.into_iter().flat_map(u16::to_be_bytes);
                return Ok([2 * count as u8].into_iter().chain(bytes).collect());
            }
            Request::WriteSingleRegister(address, word) => self.write(address, &[word], peer).await,
            Request::WriteMultipleRegisters(address, words) => {
                self.write(address, &words, peer).await
            }
            _ => Err(IllegalDataValue),
        }?;
        // Both writes are confirmed with the request's first two fields.
        Ok(pdu.iter().copied().skip(1).take(4).collect())
    }

    fn read(&self, address: u16, count: u16) -> Result<Vec<u16>, ExceptionCode> {
        self.with_map(|map| {
            map.read(address, count).inspect_err(|_| {
                if let Some(cause) = map.missing_point(address, count)
                    && lock(&self.missing).replace(cause.clone()).as_ref() != Some(&cause)
                {
                    log::warn!("a register of the Modbus server stays without a value: {cause}");
                }
            })
        })
    }

    async fn write(
        &self,
        address: u16,
        words: &[u16],
        peer: SocketAddr,
    ) -> Result<(), ExceptionCode> {
        let commands = self.with_map(|map| map.commands(address, words))?;
        if !lock(&self.limit).allows(commands.len(), monotonic()) {
            return Err(ServerDeviceBusy);
        }
        let who = format!("Modbus {peer}");
        for command in commands {
            self.handle.command(command, &who).result().await.map_err(|failure| {
                log::debug!("a write from {who} failed: {failure}");
                match failure {
                    Failure::Input(_) => IllegalDataValue,
                    _ => ServerDeviceFailure,
                }
            })?;
        }
        Ok(())
    }

    fn with_map<T>(&self, look: impl FnOnce(&RegisterMap<'_>) -> T) -> T {
        self.view.with(|view| look(&RegisterMap::new(view)))
    }
}

/// The decoder trusts the counts in functions 15 and 16, and panics on wrong ones, so it is given
/// only the functions that are served, with a count in range.
fn decode(pdu: &[u8]) -> Result<Request<'static>, ExceptionCode> {
    match pdu {
        [3 | 4 | 6, ..] | [16, _, _, 0, 1..=MOST_WRITTEN, ..] => {
            Request::try_from(Bytes::copy_from_slice(pdu)).map_err(|_| IllegalDataValue)
        }
        [16, ..] => Err(IllegalDataValue),
        _ => Err(IllegalFunction),
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_bytes_give_a_served_function_or_an_exception(
            function in 0..24u8,
            data in vec(prop_oneof![0..3u8, any::<u8>()], 0..10),
        ) {
            let decoded = decode(&[&[function], &data[..]].concat());
            prop_assert_eq!(decoded == Err(IllegalFunction), ![3, 4, 6, 16].contains(&function));
        }
    }
}
