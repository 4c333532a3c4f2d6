"""Writes the files beside it with GNU Radio's File Meta Sink. They were made with Debian's 3.10.5."""

import numpy as np
import pmt
from gnuradio import blocks, gr

signal = (np.arange(100) - 50 + 1j * (np.arange(100) % 7)) / 128
shorts = (signal.astype("c8").view("f4") * 32768).astype("i2")
two = np.stack([-signal, signal], 1).ravel()
extra = pmt.dict_add(pmt.make_dict(), pmt.intern("rx_freq"), pmt.from_double(2.5e9))
extra = pmt.dict_add(extra, pmt.intern("taps"), pmt.init_f32vector(2, [1, 2]))
for name, source, size, kind, is_detached in [
    ("inline.dat", blocks.vector_source_c(signal), 8, blocks.GR_FILE_FLOAT, False),
    ("shorts.dat", blocks.vector_source_s(shorts.tolist(), vlen=2), 4, blocks.GR_FILE_SHORT, False),
    ("vector.dat", blocks.vector_source_c(two, vlen=2), 16, blocks.GR_FILE_FLOAT, False),
    ("detached.dat", blocks.vector_source_c(signal), 8, blocks.GR_FILE_FLOAT, True),
]:
    graph = gr.top_block()
    sink = blocks.file_meta_sink(size, name, 8e6, 1, kind, True, 40, extra, is_detached)
    graph.connect(source, sink)
    graph.run()
    sink.close()
