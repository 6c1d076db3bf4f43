package main

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math/rand/v2"
	"strings"
)

// words returns n words, which need no escape in JSON.
func words(random *rand.Rand, n int) string {
	vocabulary := strings.Fields(`the a of to and in request handler returns when cache is empty worker
		queue retry after timeout config value missing file opened closed reading next batch from store`)
	chosen := make([]string, n)
	for i := range chosen {
		chosen[i] = vocabulary[random.IntN(len(vocabulary))]
	}
	return strings.Join(chosen, " ")
}

// prose returns size bytes of what a model says.
func prose(random *rand.Rand, size int) string {
	var text strings.Builder
	for text.Len() < size {
		text.WriteString("Then " + words(random, 6+random.IntN(10)))
		text.WriteString([]string{". ", ". ", ". ", ".\n"}[random.IntN(4)])
	}
	return text.String()[:size]
}

// logFile returns size bytes of what a tool reads or writes: lines of about 60
// bytes, a third of them with a quotation.
func logFile(random *rand.Rand, size int) []byte {
	var file []byte
	for line := 0; len(file) < size; line++ {
		file = fmt.Appendf(file, "%05d %s", line, words(random, 4+random.IntN(9)))
		if random.IntN(3) == 0 {
			file = fmt.Appendf(file, " key=%q", words(random, 2))
		}
		file = append(file, '\n')
	}
	return file[:size]
}

// screenshot returns a PNG of about 500 KB: a plain page under a band of noise,
// which compresses no better than a photograph.
func screenshot(random *rand.Rand) ([]byte, error) {
	const width, height, noisyPixels = 1280, 800, 169_500
	picture := image.NewRGBA(image.Rect(0, 0, width, height))
	for i := range width * height {
		pixel := color.RGBA{R: 250, G: 250, B: 250, A: 255}
		if i < noisyPixels {
			n := random.Uint32()
			pixel.R, pixel.G, pixel.B = uint8(n), uint8(n>>8), uint8(n>>16)
		}
		picture.SetRGBA(i%width, i/width, pixel)
	}
	var file bytes.Buffer
	err := png.Encode(&file, picture)
	return file.Bytes(), err
}

// seeded returns the same numbers in every process.
func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }
