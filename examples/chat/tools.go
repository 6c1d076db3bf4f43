package main

import (
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/tooluse/tooluse"
)

const model = "claude-opus-5-5"

func newAssistant(client *tooluse.Client) (*tooluse.Runner, error) {
	weather := tooluse.Func("get_forecast", "Get the weather in a city from Friday to Sunday.", getForecast, tooluse.ReadOnly())
	scoutTools, err := tooluse.NewRegistry(weather)
	if err != nil {
		return nil, err
	}
	scout, err := tooluse.NewRunner(client, scoutTools, tooluse.Config{Model: model, System: "You compare places to go. Be brief."})
	if err != nil {
		return nil, err
	}
	tools, err := tooluse.NewRegistry(
		weather,
		tooluse.Func("book_hotel", "Book a hotel room, and charge the user's card.", bookHotel, tooluse.NeedsApproval()),
		tooluse.Func("local_time", "Get the time and the time zone where the user is.", askBrowser),
		tooluse.Agent("scout", "Have an agent compare several places.", scout),
	)
	if err != nil {
		return nil, err
	}
	return tooluse.NewRunner(client, tools, tooluse.Config{Model: model, System: "You help to plan weekend trips. Be brief."})
}

type place struct {
	City string `json:"city"`
}

type day struct {
	Day     string `json:"day"`
	Sky     string `json:"sky"`
	Celsius int    `json:"celsius"`
}

// getForecast makes its weather up. The page draws the result's Data as a card.
func getForecast(ctx context.Context, in place) (tooluse.Result, error) {
	var days []day
	seed := int(crc32.ChecksumIEEE([]byte(in.City)) >> 8)
	for i, name := range []string{"Friday", "Saturday", "Sunday"} {
		tooluse.Progress(ctx, "Reading "+name+"…")
		select {
		case <-time.After(250 * time.Millisecond):
		case <-ctx.Done():
			return tooluse.Result{}, ctx.Err()
		}
		days = append(days, day{name, []string{"sunny", "cloudy", "sunny", "showers"}[(seed+i)%4], 17 + (seed>>(3*i))%8})
	}
	forecast, err := json.Marshal(days)
	return tooluse.Result{Content: []tooluse.Block{tooluse.Text(string(forecast))}, Data: forecast}, err
}

type booking struct {
	Hotel  string `json:"hotel"`
	Nights int    `json:"nights" jsonschema:"minimum=1"`
	Euros  int    `json:"euros" jsonschema:"The price of the whole stay"`
}

func bookHotel(_ context.Context, in booking) (string, error) {
	return fmt.Sprintf("Booked %d nights at %s for €%d.", in.Nights, in.Hotel, in.Euros), nil
}

// askBrowser leaves the call open. The page answers it, as the tool is among the BrowserTools.
func askBrowser(context.Context, struct{}) (string, error) {
	return "", tooluse.Later("The user's browser has been asked.")
}
