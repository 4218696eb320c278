"""Programs that write the files which the project keeps: XML, icons, scenes and screenshots."""
