package media

import (
	"bytes"
	"encoding/binary"
	"image"
	"iter"
)

// The markers of some segments of a JPEG.
const (
	progressiveFrame = 0xc2
	startOfScan      = 0xda
	application1     = 0xe1
)

// segments yields the marker and content of each segment before a JPEG's pixels.
func segments(jpeg []byte) iter.Seq2[byte, []byte] {
	return func(yield func(byte, []byte) bool) {
		for rest := jpeg[2:]; len(rest) >= 4; {
			if rest[0] != 0xff || rest[1] == 0xff { // padding
				rest = rest[1:]
				continue
			}
			end := 2 + int(binary.BigEndian.Uint16(rest[2:]))
			if rest[1] == startOfScan || end < 4 || end > len(rest) || !yield(rest[1], rest[4:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

const exifPrefix = "Exif\x00\x00"

func jpegEXIF(data []byte) []byte {
	for marker, content := range segments(data) {
		if exif, ok := bytes.CutPrefix(content, []byte(exifPrefix)); ok && marker == application1 {
			return exif
		}
	}
	return nil
}

func pngEXIF(data []byte) []byte {
	for c := range chunks(data) {
		if c.is("eXIf") {
			return bytes.TrimPrefix(c[8:len(c)-4], []byte(exifPrefix))
		}
	}
	return nil
}

// orientation returns the tag of that name, from 1 to 8, or 0 if there is none.
func orientation(exif []byte) int {
	const entryBytes, orientationTag, typeLong = 12, 0x0112, 4
	if len(exif) < 8 {
		return 0
	}
	var order binary.ByteOrder = binary.BigEndian
	if exif[0] == 'I' {
		order = binary.LittleEndian
	}
	directory := exif[min(uint64(order.Uint32(exif[4:])), uint64(len(exif)-2)):]
	entries := directory[2:]
	for range min(int(order.Uint16(directory)), len(entries)/entryBytes) {
		switch {
		case order.Uint16(entries) != orientationTag:
			entries = entries[entryBytes:]
		case order.Uint16(entries[2:]) == typeLong:
			return int(order.Uint32(entries[8:]))
		default:
			return int(order.Uint16(entries[8:]))
		}
	}
	return 0
}

// upright returns src as a viewer shows an image with that orientation.
func upright(src *image.RGBA, orientation int) *image.RGBA {
	if orientation < 2 || orientation > 8 {
		return src
	}
	// The steps, in this order, lead from a stored pixel to where it is shown.
	steps := [...]struct{ transpose, mirror, flip bool }{
		2: {mirror: true},
		3: {mirror: true, flip: true},
		4: {flip: true},
		5: {transpose: true},
		6: {transpose: true, mirror: true},
		7: {transpose: true, mirror: true, flip: true},
		8: {transpose: true, flip: true},
	}[orientation]
	size := src.Rect.Size()
	if steps.transpose {
		size.X, size.Y = size.Y, size.X
	}
	dst := image.NewRGBA(image.Rectangle{Max: size})
	for y := range src.Rect.Dy() {
		for x := range src.Rect.Dx() {
			to := image.Pt(x, y)
			if steps.transpose {
				to = image.Pt(y, x)
			}
			if steps.mirror {
				to.X = size.X - 1 - to.X
			}
			if steps.flip {
				to.Y = size.Y - 1 - to.Y
			}
			dst.SetRGBA(to.X, to.Y, src.RGBAAt(x, y))
		}
	}
	return dst
}
