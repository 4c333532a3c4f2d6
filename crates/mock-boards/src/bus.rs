//! A USB bus with one board on it.

use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use crate::antenna::Antenna;
use crate::b210::B210;
use crate::lime::Lime;
use crate::options::{Model, Options, VARIABLE};

/// How a board introduces itself.
pub(crate) struct Identity {
    pub(crate) vendor_id: u16,
    pub(crate) product_id: u16,
    /// The manufacturer, the product and the serial number, which are strings 1 to 3.
    pub(crate) strings: [&'static str; 3],
    pub(crate) is_usb_2: bool,
}

/// A board, as its USB endpoints show it.
pub(crate) trait Board: Send {
    fn identity(&self) -> Identity;

    /// A vendor's request on endpoint 0. `data` goes to the board, or is filled by it.
    fn control(&mut self, request: u8, index: u16, data: &mut [u8]);

    fn write(&mut self, endpoint: u8, data: &[u8]);

    /// Fills the front of `data` and returns the length, if the board has something for the host.
    fn read(&mut self, endpoint: u8, data: &mut [u8]) -> Option<usize>;

    /// The host has been given all that it has room for. What the board cannot hold is lost.
    fn drop_backlog(&mut self);

    /// Present while it is on the air.
    fn antenna(&mut self) -> &mut Option<Antenna>;
}

pub(crate) struct Bus {
    board: Option<Box<dyn Board>>,
}

impl Bus {
    /// The one bus of this process. With bad arguments it is empty, and says why.
    pub(crate) fn lock() -> MutexGuard<'static, Self> {
        static BUS: LazyLock<Mutex<Bus>> = LazyLock::new(|| {
            let options = Options::parse(&std::env::var(VARIABLE).unwrap_or_default());
            let options = options.inspect_err(|problem| eprintln!("{VARIABLE}: {problem}"));
            let board = options.ok().map(|options| match options.model {
                Model::B210 => Box::new(B210::new(options)) as Box<dyn Board>,
                Model::LimeUsb | Model::LimeMini => Box::new(Lime::new(options)),
            });
            Mutex::new(Bus { board })
        });
        BUS.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The board, until it is unplugged.
    pub(crate) fn board(&mut self) -> Option<&mut Box<dyn Board>> {
        self.board.take_if(|board| board.antenna().as_ref().is_some_and(Antenna::is_unplugged));
        self.board.as_mut()
    }
}
