#include "pieces.h"

namespace zakotfs::ZAKOTFS_ISA {

void band_apply(const Band& band, const float* sent, float* received)
{
    const Index total = band.frames * band.pieces, outputs = band.inputs + band.taps - 1;
    Pieces pieces(band);
    Buffer<Complex> in(band.inputs), out(outputs);
    for (Index first = 0; first < total; first += lanes) {
        pieces.select(first, smaller(lanes, total - first));
        pieces.gather(sent, 0, band.inputs, in);
        out.clear();
        for (Index j = 0; j < band.inputs; ++j)
            for (Index t = 0; t < band.taps; ++t)
                out[j + t].add(pieces.gains[j * pieces.stride + t], in[j]);
        pieces.scatter_add(out, band.shift, outputs, received);
    }
}

} // namespace zakotfs::ZAKOTFS_ISA
