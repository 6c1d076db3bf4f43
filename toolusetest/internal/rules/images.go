package rules

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"io"
	"net/http"
)

const (
	maxImageBase64 = 10 << 20
	maxSide        = 8000
	manyImages     = 20
	maxSideOfMany  = 2000
)

var imageHeaders = map[string]func(io.Reader) (image.Config, error){
	"image/jpeg": jpeg.DecodeConfig,
	"image/png":  png.DecodeConfig,
	"image/gif":  gif.DecodeConfig,
	"image/webp": webpConfig,
}

func (r *Request) checkImages() *Refusal {
	var images []block
	for _, b := range r.flat {
		if b.typ() == "image" {
			images = append(images, b)
		}
	}
	if len(images) > r.model.maxImages() {
		return invalid("Too much media: %d images > %d", len(images), r.model.maxImages())
	}
	var oversized *Refusal
	for _, b := range images {
		if source := b.get("source"); source.typ() == "base64" {
			size, refusal := measure(b.path+".image.source.base64", source)
			if refusal != nil {
				return refusal
			}
			if refusal := checkSides(b.path, size, len(images)); refusal != nil {
				oversized = cmp.Or(oversized, refusal)
				oversized.Paths = append(oversized.Paths, b.path)
			}
		}
	}
	return oversized
}

func checkSides(path string, size image.Config, count int) *Refusal {
	limit, scope := maxSide, ""
	if count > manyImages {
		limit, scope = maxSideOfMany, " for many-image requests"
	}
	if max(size.Width, size.Height) <= limit {
		return nil
	}
	return invalid("%s.image.source.base64.data: At least one of the image dimensions exceed max allowed size%s: %d pixels",
		path, scope, limit).coded("image_dimensions_too_large")
}

func measure(path string, source node) (size image.Config, _ *Refusal) {
	declared, encoded := source.get("media_type").str(), source.get("data").str()
	readHeader, ok := imageHeaders[declared]
	if !ok {
		return size, invalid("%s.media_type: Input should be 'image/jpeg', 'image/png', 'image/gif' or 'image/webp'", path)
	}
	if len(encoded) > maxImageBase64 {
		return size, invalid("%s: image exceeds 10 MB maximum: %d bytes > %d bytes", path, len(encoded), maxImageBase64)
	}
	data, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return size, invalid("%s: invalid base64 data", path)
	}
	if actual := http.DetectContentType(data); actual != declared && imageHeaders[actual] != nil {
		return size, invalid("%s.data: Image does not match the provided media type %s", path, declared)
	}
	if size, err = readHeader(bytes.NewReader(data)); err != nil {
		return size, invalid("%s.data: Could not process image", path)
	}
	return size, nil
}

// webpConfig reads the size from any of WebP's three kinds of header.
func webpConfig(r io.Reader) (image.Config, error) {
	var h [32]byte
	if n, _ := io.ReadFull(r, h[:]); n >= 25 && string(h[:4]) == "RIFF" {
		bits := func(offset, shift, width int) int {
			return int(binary.LittleEndian.Uint32(h[offset:]) >> shift & (1<<width - 1))
		}
		switch string(h[8:16]) {
		case "WEBPVP8 ":
			return image.Config{Width: bits(26, 0, 14), Height: bits(26, 16, 14)}, nil
		case "WEBPVP8L":
			return image.Config{Width: bits(21, 0, 14) + 1, Height: bits(21, 14, 14) + 1}, nil
		case "WEBPVP8X":
			return image.Config{Width: bits(24, 0, 24) + 1, Height: bits(27, 0, 24) + 1}, nil
		}
	}
	return image.Config{}, errors.New("not a WebP image")
}
