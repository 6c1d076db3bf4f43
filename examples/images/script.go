package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/png"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

// script plays the model when the example runs offline. It describes the
// picture that came in the request.
func script(r toolusetest.Request) toolusetest.Reply {
	if len(r.Results()) == 0 {
		return toolusetest.Turn(toolusetest.Call("paint_swatch", `{"red":0,"green":128,"blue":128}`))
	}
	result, _ := r.Messages[len(r.Messages)-1].Content[0].Result()
	picture, err := decode(result.Content[len(result.Content)-1])
	if err != nil {
		return toolusetest.Say("I see no picture: " + err.Error())
	}
	size := picture.Bounds().Size()
	red, green, blue, _ := picture.At(0, 0).RGBA()
	return toolusetest.Say(fmt.Sprintf("I see %d by %d pixels of #%02x%02x%02x.", size.X, size.Y, red>>8, green>>8, blue>>8))
}

func decode(block tooluse.Block) (image.Image, error) {
	var fields struct{ Source struct{ Data []byte } }
	if err := json.Unmarshal([]byte(block.String()), &fields); err != nil {
		return nil, err
	}
	return png.Decode(bytes.NewReader(fields.Source.Data))
}
