package computer

import (
	"bytes"
	"fmt"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"

	"github.com/tooluse/tooluse"
)

// maxPNGBytes is where JPEG takes over. An image past a platform's byte limit
// would be scaled again, and the coordinates with it.
const maxPNGBytes = 2 << 20

// shrink returns size, reduced in proportion if it does not fit in bound.
func shrink(size, bound image.Point) image.Point {
	switch {
	case size.X <= bound.X && size.Y <= bound.Y:
		return size
	case size.X*bound.Y >= size.Y*bound.X:
		return image.Pt(bound.X, max(1, (size.Y*bound.X+size.X/2)/size.X))
	}
	return image.Pt(max(1, (size.X*bound.Y+size.Y/2)/size.Y), bound.Y)
}

// scale draws part of src, reduced to size, at the top left of a black canvas.
// Each pixel is the mean of the area that it covers, so that no thin line is lost.
func scale(src image.Image, part image.Rectangle, size, canvas image.Point) *image.RGBA {
	dst := image.NewRGBA(image.Rectangle{Max: canvas})
	draw.Draw(dst, dst.Rect, image.Black, image.Point{}, draw.Src)
	if size == part.Size() {
		draw.Draw(dst, image.Rectangle{Max: size}, src, part.Min, draw.Over)
		return dst
	}
	columns, area := shares(part.Dx(), size.X), part.Dx()*part.Dy()
	line := image.NewRGBA(image.Rect(0, 0, part.Dx(), 1))
	sums := make([]int, len(line.Pix))
	for y, rows := range shares(part.Dy(), size.Y) {
		clear(sums)
		for _, row := range rows {
			draw.Draw(line, line.Rect, src, part.Min.Add(image.Pt(0, row.index)), draw.Src)
			for i, value := range line.Pix {
				sums[i] += int(value) * row.weight
			}
		}
		averageColumns(dst.Pix[y*dst.Stride:], sums, columns, area)
	}
	return dst
}

func averageColumns(out []byte, sums []int, columns [][]share, area int) {
	for x, sources := range columns {
		r, g, b := area/2, area/2, area/2
		for _, source := range sources {
			pixel := sums[4*source.index:]
			r += pixel[0] * source.weight
			g += pixel[1] * source.weight
			b += pixel[2] * source.weight
		}
		out[4*x], out[4*x+1], out[4*x+2] = byte(r/area), byte(g/area), byte(b/area)
	}
}

// A share is how much of a source pixel lies in a scaled one.
type share struct{ index, weight int }

// shares lists those of each pixel when a line is scaled. A pixel's weights add up to from.
func shares(from, to int) [][]share {
	all := make([][]share, to)
	for i := range all {
		start, end := i*from, (i+1)*from
		for source := start / to; source*to < end; source++ {
			all[i] = append(all[i], share{source, min(end, (source+1)*to) - max(start, source*to)})
		}
	}
	return all
}

func encode(img image.Image) (tooluse.Block, error) {
	var file bytes.Buffer
	err := png.Encode(&file, img)
	if file.Len() > maxPNGBytes {
		file.Reset()
		err = jpeg.Encode(&file, img, &jpeg.Options{Quality: 80})
	}
	if err != nil {
		return tooluse.Block{}, fmt.Errorf("cannot encode the screenshot: %w", err)
	}
	return tooluse.Image(file.Bytes()), nil
}
