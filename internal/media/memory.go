package media

import (
	"context"
	"runtime"

	"golang.org/x/sync/semaphore"
)

// A file of a few hundred kilobytes can decode to hundreds of megabytes.
const (
	// maxPixels is the size of the largest image that is decoded.
	maxPixels = 100 << 20
	// decodingBudget bounds the bytes of all the images that the process is
	// decoding. One that needs more is decoded alone.
	decodingBudget = 512 << 20
)

var decoding = semaphore.NewWeighted(decodingBudget)

func tooManyPixels(width, height int) bool { return height > 0 && width > maxPixels/height }

// reserve waits until so many bytes of the budget are free, and takes them.
func reserve(bytes int64) (release func()) {
	bytes = min(bytes, decodingBudget)
	_ = decoding.Acquire(context.Background(), bytes) // It fails only with its context.
	return func() {
		// Left to its own pace, the collector would let the next image pile up on this one.
		if bytes > decodingBudget/2 {
			runtime.GC()
		}
		decoding.Release(bytes)
	}
}

// decodingBytes estimates, from above, the memory that it takes to scale an image
// whose structure has been checked.
func decodingBytes(info Info, data []byte) int64 {
	perPixel := int64(1)
	switch info.MediaType {
	case "image/jpeg":
		perPixel = 8
		for marker := range segments(data) {
			if marker == progressiveFrame { // Its coefficients are all kept until the end.
				perPixel = 24
			}
		}
	case "image/png":
		const depthAt, interlaceAt = 24, 28
		if perPixel = 4; data[depthAt] == 16 {
			perPixel = 8
		}
		if data[interlaceAt] != 0 {
			perPixel *= 2
		}
	}
	pixels := int64(info.Width) * int64(info.Height)
	const copies = 4 // scaled, turned, on white, and encoded
	return pixels*perPixel + copies*4*min(pixels, CrowdSide*CrowdSide)
}
