// Package media recognises images and PDFs from their bytes, and scales images to
// the API's limits.
package media

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
)

// Info is what an image's header says.
type Info struct {
	MediaType     string
	Width, Height int
}

// Side returns the longer side in pixels.
func (i Info) Side() int { return max(i.Width, i.Height) }

type format struct {
	mediaType, magic string
	config           func(io.Reader) (image.Config, error)
	decode           func(io.Reader) (image.Image, error) // nil if the standard library cannot
	whole            func([]byte) bool
	exif             func([]byte) []byte // nil if the format has none
}

var formats = []format{
	{"image/png", pngMagic, png.DecodeConfig, png.Decode, wholePNG, pngEXIF},
	{"image/jpeg", "\xff\xd8\xff", jpeg.DecodeConfig, jpeg.Decode, wholeJPEG, jpegEXIF},
	{"image/gif", "GIF8", gif.DecodeConfig, gif.Decode, wholeGIF, nil},
	{"image/webp", "RIFF", webpConfig, nil, wholeWebP, nil},
}

var errUnknownFormat = errors.New("the data is not a JPEG, PNG, GIF or WebP image")

// Header reads as much of an image as it takes to learn its type and size.
func Header(r io.Reader) (Info, error) {
	info, _, err := header(r)
	return info, err
}

func header(r io.Reader) (Info, format, error) {
	head := make([]byte, 8)
	n, _ := io.ReadFull(r, head)
	for _, f := range formats {
		if !bytes.HasPrefix(head[:n], []byte(f.magic)) {
			continue
		}
		c, err := f.config(io.MultiReader(bytes.NewReader(head[:n]), r))
		if err == nil && (c.Width <= 0 || c.Height <= 0) {
			err = errors.New("the image has no pixels")
		}
		return Info{f.mediaType, c.Width, c.Height}, f, err
	}
	return Info{}, format{}, errUnknownFormat
}

// inspect also checks the file's structure, which finds cut and most damaged
// files at a small part of the cost of decoding them.
func inspect(data []byte) (Info, format, error) {
	info, f, err := header(bytes.NewReader(data))
	if kind := Kind(data); kind != "" && errors.Is(err, errUnknownFormat) {
		err = fmt.Errorf("%w; it is %s", err, kind)
	}
	if err == nil && !f.whole(data) {
		err = fmt.Errorf("the %s data is cut short or damaged", f.mediaType)
	}
	return info, f, err
}

// wholeJPEG skips the segments before the first scan, as one of them may hold
// a thumbnail with an end marker of its own.
func wholeJPEG(data []byte) bool {
	i := 2
	for i+4 <= len(data) && data[i] == 0xff && data[i+1] != 0xda && data[i+1] != 0xff {
		i += 2 + int(binary.BigEndian.Uint16(data[i+2:]))
	}
	return i < len(data) && bytes.Contains(data[i:], []byte{0xff, 0xd9})
}

func wholeGIF(data []byte) bool {
	if bytes.HasSuffix(data, []byte{0, ';'}) {
		return true
	}
	c, err := gif.DecodeConfig(bytes.NewReader(data))
	if err != nil || tooManyPixels(c.Width, c.Height) {
		return false
	}
	defer reserve(int64(c.Width) * int64(c.Height))()
	_, err = gif.Decode(bytes.NewReader(data))
	return err == nil
}

func wholeWebP(data []byte) bool {
	return uint64(binary.LittleEndian.Uint32(data[4:]))+8 <= uint64(len(data))
}

func webpConfig(r io.Reader) (image.Config, error) {
	var h [30]byte
	if n, _ := io.ReadFull(r, h[:]); n < 25 || string(h[8:12]) != "WEBP" {
		return image.Config{}, errUnknownFormat
	}
	le := binary.LittleEndian
	var width, height uint32
	switch string(h[12:16]) {
	case "VP8 ":
		width, height = uint32(le.Uint16(h[26:]))&0x3fff, uint32(le.Uint16(h[28:]))&0x3fff
	case "VP8L":
		width, height = le.Uint32(h[21:])&0x3fff+1, le.Uint32(h[21:])>>14&0x3fff+1
	case "VP8X":
		width, height = le.Uint32(h[23:])>>8+1, le.Uint32(h[26:])>>8+1
	}
	return image.Config{Width: int(width), Height: int(height)}, nil
}
