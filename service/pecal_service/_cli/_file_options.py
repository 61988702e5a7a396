from pecal_service._cli._terminal import AsJson as AsJson
