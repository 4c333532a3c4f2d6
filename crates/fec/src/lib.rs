//! 802.16e OFDMA channel coding.
