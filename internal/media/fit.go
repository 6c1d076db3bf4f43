package media

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"
)

// Limits bound one image.
type Limits struct {
	Side  int // pixels
	Bytes int // as base64
}

// Single is what the API accepts of one image.
var Single = Limits{Side: 8000, Bytes: 10_000_000}

// CrowdSide is the limit on a side once a request has many images. An image
// that must be scaled at all is scaled to it, so that it is scaled once.
const CrowdSide = 2000

// Fit returns the image within limits, and its media type. It returns data
// itself if that fits. An image that is encoded anew loses its EXIF data, so it is
// turned upright first. The error is worded for the model.
func Fit(data []byte, limits Limits) ([]byte, string, error) {
	info, f, err := inspect(data)
	if err != nil && bytes.HasPrefix(data, []byte(pngMagic)) {
		data = withoutDamagedExtras(data)
		info, f, err = inspect(data)
	}
	switch {
	case err != nil:
		return nil, "", err
	case info.Side() <= limits.Side && limits.holds(data):
		return data, info.MediaType, nil
	case f.decode == nil || tooManyPixels(info.Width, info.Height):
		return nil, "", fmt.Errorf("the %s of %dx%d pixels and %d bytes is too large to send and cannot be scaled down",
			info.MediaType, info.Width, info.Height, len(data))
	}
	defer reserve(decodingBytes(info, data))()
	return encodeAnew(data, info, f, limits)
}

func encodeAnew(data []byte, info Info, f format, limits Limits) ([]byte, string, error) {
	src, err := f.decode(bytes.NewReader(data))
	if err != nil {
		return nil, "", fmt.Errorf("the %s data is damaged: %w", info.MediaType, err)
	}
	for side := min(info.Side(), limits.Side, CrowdSide); side > 0; side /= 2 {
		small := shrink(src, side)
		if f.exif != nil {
			small = upright(small, orientation(f.exif(data)))
		}
		var buf bytes.Buffer
		if info.MediaType != "image/jpeg" && png.Encode(&buf, small) == nil && limits.holds(buf.Bytes()) {
			return buf.Bytes(), "image/png", nil
		}
		buf.Reset()
		if jpeg.Encode(&buf, onWhite(small), &jpeg.Options{Quality: 85}) == nil && limits.holds(buf.Bytes()) {
			return buf.Bytes(), "image/jpeg", nil
		}
	}
	return nil, "", fmt.Errorf("the image does not fit in %d bytes", limits.Bytes)
}

func (l Limits) holds(data []byte) bool { return base64.StdEncoding.EncodedLen(len(data)) <= l.Bytes }

// shrink scales src so that its longer side is at most side. Each new pixel is
// the mean of those it covers, which keeps thin lines and text legible.
func shrink(src image.Image, side int) *image.RGBA {
	b := src.Bounds()
	long := max(b.Dx(), b.Dy(), side)
	w, h := max(1, b.Dx()*side/long), max(1, b.Dy()*side/long)
	dst := image.NewRGBA(image.Rect(0, 0, w, h))
	row := image.NewRGBA(image.Rect(0, 0, b.Dx(), 1))
	sums, counts := make([]uint64, 4*w), make([]uint64, w)
	for y := range h {
		clear(sums)
		clear(counts)
		for sy := y * b.Dy() / h; sy < (y+1)*b.Dy()/h; sy++ {
			draw.Draw(row, row.Rect, src, image.Pt(b.Min.X, b.Min.Y+sy), draw.Src)
			for sx := range b.Dx() {
				x := sx * w / b.Dx()
				counts[x]++
				for c, v := range row.Pix[4*sx : 4*sx+4] {
					sums[4*x+c] += uint64(v)
				}
			}
		}
		for i, sum := range sums {
			dst.Pix[y*dst.Stride+i] = uint8(sum / counts[i/4])
		}
	}
	return dst
}

// onWhite removes transparency, which JPEG would turn black.
func onWhite(src *image.RGBA) *image.RGBA {
	dst := image.NewRGBA(src.Rect)
	draw.Draw(dst, dst.Rect, image.White, image.Point{}, draw.Src)
	draw.Draw(dst, dst.Rect, src, image.Point{}, draw.Over)
	return dst
}
