//! Exception codes, and what they mean (Modbus application protocol, section 7).

use scanloop_sdk::Error;

use crate::{
    block::{Block, Table},
    wire::EXCEPTION,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Exception(pub u8);

impl Exception {
    pub(crate) const ILLEGAL_FUNCTION: Self = Self(0x01);
    pub(super) const FAILURE: Self = Self(0x04);
    pub(super) const ACKNOWLEDGE: Self = Self(0x05);
    pub(super) const BUSY: Self = Self(0x06);
    pub(super) const NO_PATH: Self = Self(0x0A);
    pub(super) const NO_RESPONSE: Self = Self(0x0B);

    /// `body` is an address and a PDU.
    pub(super) fn in_reply(body: &[u8]) -> Option<Self> {
        match *body {
            [_, EXCEPTION..=255, code] => Some(Self(code)),
            _ => None,
        }
    }

    /// True if the device is saying no to this request, and may say yes to another.
    pub(crate) fn is_refusal(self) -> bool {
        !matches!(self, Self::ACKNOWLEDGE | Self::BUSY)
    }

    /// Names the addresses that were refused.
    pub(crate) fn explain_for(self, block: &Block) -> String {
        let table = match block.table {
            Table::Coil => "coil",
            Table::DiscreteInput => "discrete input",
            Table::Holding => "holding register",
            Table::Input => "input register",
        };
        let (first, count) = (block.addresses.start, block.addresses.len());
        let addresses = match count {
            0 | 1 => format!("{table} {first}"),
            _ => format!("{table}s {first} to {}", first + count - 1),
        };
        format!("for {addresses} {}", Error::from(self).message())
    }
}

impl From<Exception> for Error {
    fn from(Exception(code): Exception) -> Self {
        let words = match code {
            0x01 => "illegal function: it doesn't have this function. Check the model",
            0x02 => "illegal data address: it doesn't have these registers. Check the model",
            0x03 => "illegal data value: it doesn't take this request. Check the model",
            0x04 => "device failure",
            0x05 => "acknowledge: it stays busy with an earlier command",
            0x06 => "device busy: it stays busy, perhaps with another master",
            0x08 => "memory parity error",
            0x0A => {
                return Self::no_reply(
                    "The gateway has no path to it (exception 0A): check the gateway's routing of \
                     this address, and that it is not overloaded",
                );
            }
            0x0B => {
                return Self::no_reply(
                    "The gateway got none either (exception 0B): check the address, and the rate \
                     and the wiring behind the gateway",
                );
            }
            _ => "a code that the standard doesn't define",
        };
        Self::refused(format!("the device answers with exception {code:02X}, {words}"))
    }
}
